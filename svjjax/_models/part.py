"""What a part of a model promises: its parameters, its term of the log characteristic function, its step.

Everything is written for X = log(spot / forward) and the moment argument z = i u, so that E[exp(X)] = 1.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjjax._models.local_factor import LocalFactor
from svjjax._models.stepping import Arrivals, Diffusion, Jump, Step
from svjjax._node import Node, number
from svjjax._numerics.draws import Draws
from svjjax._validation import Range


def parameter(
    *,
    low: float = -math.inf,
    high: float = math.inf,
    exclude_low: bool = False,
    bounds: tuple[float, float],
    typical: tuple[float, float],
) -> Any:
    """Declare a model parameter.

    `low` and `high` limit the values that make sense, `bounds` are the calibrator's default bounds, and
    automatic starts are spread over `typical`.

    >>> class Rises(sj.Jumps):
    ...     size: float = sj.parameter(low=0.0, bounds=(0.0, 1.0), typical=(0.05, 0.2))
    >>> Rises(intensity=1.0, size=-0.1)
    Traceback (most recent call last):
    ValueError: size must be finite and >= 0, got -0.1
    """
    return number(Range(low, high, exclude_low), bounds=bounds, typical=typical)


class Leg(NamedTuple):
    """The exponent `z * (X(end) - X(start))`. Consecutive legs from time 0 describe one expectation."""

    z: Array
    start: Array | float
    end: Array

    @property
    def length(self) -> Array:
        return self.end - self.start


class Part(Node):
    def _as_of_today(self) -> Any:
        """The part with the parameters that are in force now."""
        return self

    def _is_elementwise(self) -> bool:
        """Whether engines may fuse `_log_mgf` into a loop over nodes, and differentiate that in reverse."""
        return not any(map(np.ndim, jax.tree.leaves(self)))

    def _hedging_refusal(self) -> str | None:
        """Why the part's covariance with the spot cannot be found, in words that follow a verb. Else None."""
        return None

    def _switched_on(self) -> Self:
        """The part with any vanishing weight made small but positive.

        Grids are laid out for this version, so that they also resolve the derivative by that weight.
        """
        return self

    def _start(self) -> Any:
        """Today's state for simulation: a pytree of scalars, each of which becomes one number a path."""
        return ()

    def _simulation_refusal(self) -> str | None:
        """Why the part cannot be simulated, as words that follow an engine's name. Else None."""
        return None

    def _turnover(self, horizon: Array) -> Array:
        """How often, until `horizon`, the part changes the size of the spot's moves by about that size.

        A simulation that is left to choose its steps takes more as this grows.
        """
        return jnp.zeros_like(horizon)

    def _steps_exactly(self) -> bool:
        """Whether a step of any length has the right law."""
        return True

    def _for_paths(self) -> Self:
        """The part with derivatives refused by any parameter in which its paths are not continuous."""
        return self


class SquareRootDynamics(NamedTuple):
    """dv = kappa (theta - v) dt + sigma_v sqrt(v) dW from v0, where W has correlation rho with the spot."""

    v0: Array
    kappa: Array
    theta: Array
    sigma_v: Array
    rho: Array


class VariancePart(Part):
    """The diffusion of the spot. A model has exactly one."""

    def _has_transform(self) -> bool:
        """Whether the part has a `_log_mgf`."""
        return type(self)._log_mgf is not VariancePart._log_mgf

    def _is_markov(self) -> bool:
        """Whether `_log_mgf` can restart from a later variance: it takes two legs, and `on_variance`."""
        return True

    def _is_solved_on_a_grid(self) -> bool:
        """Whether `_log_mgf` is a numerical solution: costly, with an error, and had from `_solved` too."""
        return False

    def _solved(self, z: Array, maturity: Array) -> tuple[Array, Array]:
        """`_log_mgf` for one leg, and its error. Maturities that broadcast against one `z` share its cost."""
        raise NotImplementedError

    # Whether `_log_mgf` is linear in the parameters that `_volatility_shifted` moves. It saves work on volga.
    _is_affine: ClassVar[bool] = False

    def _log_mgf(self, legs: Sequence[Leg], on_variance: Array | None = None) -> Array:
        """This part's term of log E[exp(sum of the legs + on_variance * final variance)]."""
        raise NotImplementedError

    def _has_moment(self, legs: Sequence[Leg]) -> Array:
        """Whether that expectation is finite, for legs with real `z`."""
        return jnp.ones(jnp.shape(legs[-1].z), bool)

    def _volatility_shifted(self, shift: Array) -> Self:
        """The part with `shift` added to today's volatility. Vega is the derivative through this."""
        raise NotImplementedError

    def _leverage(self) -> Array | float:
        """How far today's volatility moves with each unit of the spot's Brownian motion."""
        return 0.0

    def _carried(self, amount: Array) -> Self:
        """To first order, the part moved by `amount` times its covariance a year with the spot's return."""
        today = self._as_of_today()
        variance = today._variance_at(today._start(), jnp.zeros_like(amount))
        return self._volatility_shifted(amount * jnp.sqrt(variance) * today._leverage())

    def _mirrored(self) -> Self:
        """The same law with its factors in the opposite order, if it has several."""
        return self

    def _is_in_order(self) -> Any:
        """Whether the factors are in the order that a fit gives them."""
        return True

    def _dynamics(self) -> SquareRootDynamics | None:
        """The variance as a square-root process with constant parameters, if it is one."""
        return None

    def _is_constant(self) -> bool:
        """Whether the variance stays at today's value whatever the parameters."""
        return False

    def _step(self, state: Any, step: Step) -> Diffusion:
        """One step of simulation. A part with a single scheme ignores `step.scheme`."""
        raise NotImplementedError

    def _reads_spot(self) -> bool:
        """Whether the variance depends on the spot, which `_step` then finds in `step.log_moneyness`."""
        return False

    def _local_factor(self) -> LocalFactor:
        """For a part that `_reads_spot`: what multiplies the volatility of the part `_before_factor`."""
        raise NotImplementedError

    def _before_factor(self) -> "VariancePart":
        return self

    def _is_local(self) -> bool:
        """Whether the volatility is its `_local_factor` alone."""
        return False

    def _turnover(self, horizon: Array) -> Array:
        """A guess, for a part that says nothing."""
        return 100 * jnp.maximum(horizon, jnp.sqrt(horizon))

    def _steps_exactly(self) -> bool:
        return False

    def _variance_at(self, state: Any, time: Array) -> Array:
        """The instantaneous variance in a simulated state."""
        raise NotImplementedError

    def _jumped(self, state: Any, amount: Array) -> Any:
        """The state after jumps add `amount` to the variance."""
        raise NotImplementedError


class JumpPart(Part):
    """A source of jumps, compensated so that the forward is unchanged."""

    # False if `_step` draws a whole step's increment, with no single jumps to be timed.
    _has_arrivals: ClassVar[bool] = True

    def _log_mgf(
        self, legs: Sequence[Leg], variance: VariancePart, on_variance: Array | None = None
    ) -> tuple[Array, Array]:
        """This part's term, as for the variance part, and its dip.

        Jumps of nearly one size make the characteristic function's modulus fall and come back. The real
        part of the term plus the dip is an envelope that does not come back as the frequency grows.
        """
        raise NotImplementedError

    def _has_moment(self, legs: Sequence[Leg], variance: VariancePart) -> Array:
        raise NotImplementedError

    def _variation_over_log_contract(self, maturity: Array) -> Array:
        """E[sum of J^2 - 2 (exp(J) - 1 - J)] over the spot's jumps: what the log contract misses."""
        return jnp.zeros_like(maturity)

    def _moves_variance(self) -> bool:
        """Whether `_log_mgf` needs the variance part. If not, it may be given None."""
        return False

    def _is_levy(self) -> bool:
        """Whether the jumps move the spot alone, at a constant rate."""
        return False

    def _step(self, state: Any, step: Step) -> Arrivals:
        """One step of the intensity. The engine draws the arrivals, and weights for their derivative."""
        raise NotImplementedError

    def _jump(self, draws: Draws) -> Jump:
        """One jump for each path, continuous in the parameters."""
        raise NotImplementedError
