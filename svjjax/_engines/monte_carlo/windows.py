"""Payoffs integrated over the normal increment that a walk held back."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from svjjax._engines.monte_carlo.track import Track
from svjjax._numerics import normal
from svjjax._numerics.sensitivity import refused

# The share of the first interval's free variance that is held back. Some is left, so that every model is
# really simulated and its standard error means something.
HIDDEN = 0.75
# A log distance that no path covers: it stands for a missing barrier.
FAR = 1e3


class Ending(NamedTuple):
    """The log of the final spot over today's is `x + width Z`."""

    x: Array
    width: Array
    too_narrow: Array

    @classmethod
    def of(cls, track: Track, paths: int) -> "Ending":
        width = jnp.sqrt(jnp.maximum(track.held, _least_width(track.x) ** 2))
        # With |rho| = 1, say, hardly a path ends within the width of a barrier, and those carry its Greeks.
        relative = lax.stop_gradient(width.mean() / track.x.std())
        return cls(track.x, width, (relative < 1e-3) & (relative * paths < 30))

    def at_edge(self, level: Array) -> Array:
        """A log level at which the payoff jumps."""
        return refused(level, self.too_narrow)

    def chance(self, low: Array | None, high: Array | None) -> Array:
        """The chance that the held increment falls between the limits."""
        inverse = 1 / self.width
        return normal.mass(*(None if limit is None else limit * inverse for limit in (low, high)))

    def legs(
        self, log_strike: Array, kind: Array, low: Array | None, high: Array | None
    ) -> tuple[Array, Array]:
        """The mean of the final spot over today's, and of 1, where in the money and between the limits."""
        edge, lean = log_strike - self.x + 50 * _least_width(self.x) * kind, self.width**2
        growth = jnp.exp(self.x + 0.5 * lean)
        if low is None and high is None:
            return growth * self.chance(kind * (edge - lean), None), self.chance(kind * edge, None)
        low, high = -FAR if low is None else low, FAR if high is None else high
        low = jnp.where((kind > 0) & (edge > low), edge, low)
        high = jnp.where((kind < 0) & (edge < high), edge, high)
        return growth * self.chance(low - lean, high - lean), self.chance(low, high)

    def option(
        self, spot: Array, strike: Array, kind: Array, low: Array | None = None, high: Array | None = None
    ) -> Array:
        asset, cash = self.legs(jnp.log(strike / spot), kind, low, high)
        return kind * (spot * asset - strike * cash)


def _least_width(like: Array) -> float:
    return 1e-20 if like.dtype == jnp.float64 else 1e-12
