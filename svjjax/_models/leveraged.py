"""Stochastic-local volatility: a square-root model whose volatility is multiplied by a leverage function."""

from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjjax._backend import stored
from svjjax._models.local_factor import LocalFactor
from svjjax._models.local_vol import check_table, factor_at
from svjjax._models.model import Model
from svjjax._models.part import JumpPart, VariancePart
from svjjax._models.square_root_qe import integral_weights
from svjjax._models.stepping import Diffusion, Step
from svjjax._node import Node, Numbers, number
from svjjax._numerics import moneyness
from svjjax._numerics.sensitivity import root
from svjjax._validation import POSITIVE, Range, shape_of

MIXING = Range(low=0.0, high=1.0)
# In deviations of a step.
_MOST_DRIFT = 2.0


class Leveraged(Model):
    """What `calibrate(..., leverage=True)` gives: `model`, with its volatility times a leverage function.

    `table` holds that function as `LocalVol.vols` does its own, and `mixing` scales the model's `sigma_v`.
    The function suits only the parameters and mixing that it was fitted with.

    >>> fit = sj.calibrate(sj.Heston, sj.example_quotes("dax"), leverage=True, mixing=0.5)
    >>> type(fit.model).__name__, type(fit.model.model).__name__
    ('Leveraged', 'Heston')
    """

    model: Model = number(or_node=Model)
    mixing: Numbers = number(MIXING, default=1.0)
    times: Numbers = number(POSITIVE, schedule=True, table=True)
    table: Numbers = number(POSITIVE, schedule=True, table=True)

    def __post_init__(self) -> None:
        check_takes_leverage(self.model)
        super().__post_init__()

    def leverage(self, moneyness: Numbers, time: Numbers) -> Array:
        """The leverage when the spot is `moneyness` times today's forward for that `time`."""
        return factor_at(self, moneyness, time)

    def _check(self) -> None:
        check_table("table", self.times, self.table)

    def _validity(self) -> Iterator[Any]:
        yield from Node._validity(self)
        yield jnp.all(jnp.diff(self.times) > 0)

    def _require_single(self) -> None:
        self.model._require_single()
        if shape_of(self.mixing) or len(shape_of(self.table)) > 2:
            raise ValueError(
                "this Leveraged holds a batch of models: use jax.vmap over the model to price it"
            )

    @property
    def _name(self) -> str:
        return f"Leveraged {self.model._name}"

    @property
    def _variance(self) -> VariancePart:
        return LeveragedVariance(
            part=self.model._variance, mixing=self.mixing, times=self.times, table=self.table
        )

    @property
    def _jumps(self) -> tuple[JumpPart, ...]:
        return self.model._jumps

    def _with_parts(self, *parts: Any) -> Self:
        own = (each.part if isinstance(each, LeveragedVariance) else each for each in parts)
        return self._with(model=self.model._with_parts(*own))

    def _parametric(self) -> Model:
        return self.model


def check_takes_leverage(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model such as Heston(...), got {model!r:.80}")
    variance = model._variance
    is_square_root = "sigma_v" in vars(variance) and variance._dynamics() is not None
    if not (is_square_root and all(each._is_levy() and each._has_arrivals for each in model._jumps)):
        raise ValueError(f"leverage needs a model such as Heston, Bates or HestonKou, got {model._name}")


class LeveragedVariance(VariancePart):
    """Its state is the variance and X. That X is only for reporting, and lacks the last step's jumps."""

    part: Any
    mixing: Numbers
    times: Numbers
    table: Numbers

    def _reads_spot(self) -> bool:
        return True

    def _local_factor(self) -> LocalFactor:
        return LocalFactor(self.times, self.table, jnp.zeros((), self.table.dtype))

    def _before_factor(self) -> Any:
        return self.part._with(sigma_v=self.mixing * self.part.sigma_v)

    def _volatility_shifted(self, shift: Array) -> Self:
        return self._with(part=self.part._volatility_shifted(shift))

    def _hedging_refusal(self) -> str:
        return "cannot move the spot under a leverage that stays put: this one moves with the forward"

    def _turnover(self, horizon: Array) -> Array:
        """The leverage is sharpest at first, and the more so the wilder the variance."""
        early = jnp.sqrt(horizon)
        return self._before_factor()._turnover(horizon + 0.5 * early) + 150 * jnp.maximum(horizon, early)

    def _start(self) -> Any:
        return self.part._start(), jnp.zeros_like(self.mixing)

    def _variance_at(self, state: Any, time: Array) -> Array:
        return self.part._variance_at(state[0], time) * self._local_factor().at(state[1], time) ** 2

    def _step(self, state: Any, step: Step) -> Diffusion:
        """With the leverage L averaged over the step, the integral y of dX / L has the unleveraged noise.

        So X follows dX / dy = L by a Runge-Kutta step, over that noise plus y's drift of -(L + L') v / 2.
        """
        part, x = self._before_factor(), step.log_moneyness
        plain = part._step(state[0], step)
        integral = _integrated_variance(part, state[0], plain.state, step)
        noise = plain.move + 0.5 * integral + root(plain.free) * step.spot_normal

        length = jnp.maximum(step.length, 1e-7)
        levels = self._local_factor().deviations(step.start, step.start + length) / jnp.sqrt(length)
        drifts = levels + jnp.asarray(jnp.gradient(levels)) / np.gradient(moneyness.NODES).astype(
            levels.dtype
        )

        def place(move: Array | float) -> Array:
            return stored(moneyness.position(x + move))

        def drifted(drift: Array) -> Array:
            """At a cliff in the leverage its slope says nothing of a whole step, and would fling the path."""
            most = _MOST_DRIFT * root(integral)
            return noise - jnp.clip(0.5 * integral * drift, -most, most)

        first, first_drift = (moneyness.linear(each, place(0.0)) for each in (levels, drifts))
        rise = drifted(first_drift)
        second = moneyness.linear(levels, place(0.5 * first * rise))
        third = moneyness.linear(levels, place(0.5 * second * rise))
        last, last_drift = (moneyness.linear(each, place(third * rise)) for each in (levels, drifts))
        level = (first + 2 * (second + third) + last) / 6
        move = level * drifted(0.5 * (first_drift + last_drift))
        lean = level * plain.lean + level * (first_drift + last_drift - first - last) * integral
        return Diffusion(
            (plain.state, x + move),
            move,
            jnp.zeros_like(move),
            level**2 * plain.integral,
            plain.likelihood,
            lean,
        )


def _integrated_variance(part: Any, before: Array, after: Array, step: Step) -> Array:
    """As the step of the variance takes it. Its `Diffusion.integral` is for bridges, and a bit less."""
    if step.scheme not in ("qe", "exact"):
        return jnp.maximum(before, 0) * step.length
    ends, middle = integral_weights(part.kappa, part.theta, step.length)
    return ends * (before + after) + middle
