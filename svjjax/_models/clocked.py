"""Any model run on a business clock.

Engines see parts that take calendar times and hand business times to the model's own. An engine that can
do better by changing time itself asks for `Model._unclocked`.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjjax._models.clock import Clock
from svjjax._models.model import Model
from svjjax._models.part import JumpPart, Leg, Part, VariancePart
from svjjax._models.stepping import Arrivals, Diffusion, Jump, Step
from svjjax._node import Node, Numbers, number
from svjjax._numerics.draws import Draws
from svjjax._validation import NON_NEGATIVE, POSITIVE, check_increasing, is_traced, shape_of


class Clocked(Model, kw_only=False):
    """`model` run on a business clock that reads `elapsed[i]` at `times[i]`, and 0 today.

    The clock is linear between its readings, and keeps its last speed after them. Rates and dividends stay
    on the calendar. A European's total implied variance is that of `model` at the clock's reading.

    >>> model = sj.Clocked(model=sj.BlackScholes(sigma=0.2), times=[0.5, 1.0], elapsed=[0.5, 1.5])
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> print(f"{sj.price(model, market, sj.European(strike=100.0, maturity=1.0)):.4f}")
    11.1529
    """

    model: Model = number(or_node=Model)
    times: Numbers = number(POSITIVE, schedule=True)
    elapsed: Numbers = number(NON_NEGATIVE, schedule=True)

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise TypeError(f"model must be a model such as Heston(...), got {self.model!r:.80}")
        super().__post_init__()

    def _check(self) -> None:
        check_increasing("times", self.times)
        if (shape := shape_of(self.elapsed))[-1:] != self.times.shape:
            raise ValueError(f"elapsed must match times {self.times.shape}, got shape {shape}")
        if not is_traced(self.elapsed):
            elapsed = np.asarray(self.elapsed)
            if (falls := np.diff(elapsed) < 0).any():
                before, after = elapsed[..., :-1][falls][0], elapsed[..., 1:][falls][0]
                raise ValueError(f"elapsed must be increasing, got {before:g} then {after:g}")

    def _validity(self) -> Iterator[Any]:
        yield from Node._validity(self)
        yield jnp.all(jnp.diff(self.times) > 0) & jnp.all(jnp.diff(self.elapsed) >= 0)

    def _require_single(self) -> None:
        super()._require_single()
        self.model._require_single()

    @property
    def _name(self) -> str:
        return f"Clocked {self.model._name}"

    @property
    def _clock(self) -> Clock:
        return Clock._unchecked(times=self.times, elapsed=self.elapsed, inner=None)

    def _unclocked(self) -> tuple[Model, Clock]:
        model, inner = self.model._unclocked()
        return model, self._clock._with(inner=inner)

    def _around(self, inner: Model) -> Self:
        return self._with(model=self.model._around(inner))

    @property
    def _variance(self) -> VariancePart:
        return _ClockedVariance(part=self.model._variance, clock=self._clock)

    @property
    def _jumps(self) -> tuple[JumpPart, ...]:
        return tuple(_ClockedJumps(part=part, clock=self._clock) for part in self.model._jumps)

    def _with_parts(self, *parts: Any) -> Self:
        return self._with(model=self.model._with_parts(*(each.part for each in parts)))

    def _volatility_shifted(self, shift: Array) -> Self:
        return self._with(model=self.model._volatility_shifted(shift))


class _ClockedPart(Part):
    part: Any
    clock: Clock

    def _as_of_today(self) -> Any:
        return self.part._as_of_today()

    def _switched_on(self) -> Self:
        return self._with(part=self.part._switched_on())

    def _start(self) -> Any:
        return self.part._start()

    def _simulation_refusal(self) -> str | None:
        return self.part._simulation_refusal()

    def _for_paths(self) -> Self:
        return self._with(part=self.part._for_paths())

    def _turnover(self, horizon: Array) -> Array:
        """Steps are even in calendar time, so those where the clock runs fast are long ones."""
        reading, (times, _) = self.clock.reading(horizon), jnp.broadcast_arrays(self.clock.times, horizon)
        spans = jnp.diff(jnp.minimum(times, horizon), prepend=0, append=horizon[None])
        speeds = self.clock.speed(jnp.append(times, horizon))
        unevenness = horizon * (spans * speeds**2).sum() / jnp.where(reading > 0, reading, 1) ** 2
        return self.part._turnover(reading) * jnp.clip(unevenness, 1, 10)

    def _steps_exactly(self) -> bool:
        return self.part._steps_exactly()


class _ClockedVariance(_ClockedPart, VariancePart):
    """The variance is for each calendar year: the model's own times the clock's speed."""

    def _has_transform(self) -> bool:
        return self.part._has_transform()

    def _is_markov(self) -> bool:
        return self.part._is_markov()

    def _is_solved_on_a_grid(self) -> bool:
        return self.part._is_solved_on_a_grid()

    def _solved(self, z: Array, maturity: Array) -> tuple[Array, Array]:
        return self.part._solved(z, self.clock.reading(maturity))

    def _log_mgf(self, legs: Sequence[Leg], on_variance: Array | None = None) -> Array:
        return self.part._log_mgf(*_in_business_time(self.clock, legs, on_variance))

    def _has_moment(self, legs: Sequence[Leg]) -> Array:
        return self.part._has_moment(self.clock.legs(legs))

    def _carried(self, amount: Array) -> Self:
        return self._with(part=self.part._carried(amount))

    def _reads_spot(self) -> bool:
        return self.part._reads_spot()

    def _step(self, state: Any, step: Step) -> Diffusion:
        return self.part._step(state, self.clock.step(step))

    def _variance_at(self, state: Any, time: Array) -> Array:
        return self.clock.speed(time) * self.part._variance_at(state, self.clock.reading(time))

    def _jumped(self, state: Any, amount: Array) -> Any:
        return self.part._jumped(state, amount)


class _ClockedJumps(_ClockedPart, JumpPart):
    @property
    def _has_arrivals(self) -> bool:  # type: ignore[override]
        return self.part._has_arrivals

    def _log_mgf(
        self, legs: Sequence[Leg], variance: Any, on_variance: Array | None = None
    ) -> tuple[Array, Array]:
        legs, on_variance = _in_business_time(self.clock, legs, on_variance)
        return self.part._log_mgf(legs, variance and variance.part, on_variance)

    def _has_moment(self, legs: Sequence[Leg], variance: Any) -> Array:
        return self.part._has_moment(self.clock.legs(legs), variance.part)

    def _moves_variance(self) -> bool:
        return self.part._moves_variance()

    def _variation_over_log_contract(self, maturity: Array) -> Array:
        return self.part._variation_over_log_contract(self.clock.reading(maturity))

    def _step(self, state: Any, step: Step) -> Arrivals:
        return self.part._step(state, self.clock.step(step))

    def _jump(self, draws: Draws) -> Jump:
        return self.part._jump(draws)


def _in_business_time(
    clock: Clock, legs: Sequence[Leg], on_variance: Array | None
) -> tuple[list[Leg], Array | None]:
    return clock.legs(legs), None if on_variance is None else on_variance * clock.speed(legs[-1].end)
