"""Which lines of integration serve which strikes.

On any line the integrand has a size that bounds the value, and errors are a share of that size. A strike
keeps its relative accuracy on any line whose size is not far above the smallest, so a few lines serve a
whole smile.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjjax._engines.fourier.transform import Law, Payoff

_STEPS = 2.0 ** np.arange(-2, 15, 0.5)
LINES = np.concatenate([-_STEPS[::-1], [0.125, 0.5, 0.875], 1 + _STEPS])


class Ladder(NamedTuple):
    """For each row and each of `LINES`: K on the real axis, and the log size of the integrand at k = 0."""

    lines: Array
    log_moments: Array
    log_sizes: Array
    shift: int

    @classmethod
    def build(cls, law: Law, payoff: Payoff) -> "Ladder":
        dtype = law.dates[0].dtype
        lines = jnp.asarray(LINES[None], dtype)
        width = 0.5 * np.sqrt(abs(LINES * (LINES - 1)))
        log_weights = np.log(width) - sum(np.log(abs(LINES - pole)) for pole in payoff.poles)
        log_moments = law.log_moment(lines)
        return cls(lines, log_moments, log_moments + log_weights[None].astype(dtype), payoff.shift)

    def support(self, tolerance: float) -> tuple[Array, Array]:
        """An interval outside which E[exp(X / 2)] has at most `tolerance` on each side, by Chernoff's bound.

        The moments 0 and 1 always exist, so it is finite however fat the tails are.
        """
        reach = (self.log_moments - math.log(tolerance)) / abs(self.lines - 0.5)
        low, high = (
            jnp.min(reach, axis=1, keepdims=True, where=side, initial=-2 * math.log(tolerance))
            for side in (self.lines < 0, self.lines > 1)
        )
        return -low, high

    def frequency_scale(self) -> Array:
        """How far the characteristic function can be followed along Re z = 1/2 before it changes much."""
        distance = jnp.where(self.log_moments <= 2, abs(self.lines - 0.5), 0)
        sides = (self.lines < 0, self.lines > 1)
        return jnp.minimum(*(jnp.max(distance, axis=1, keepdims=True, where=s, initial=0.5) for s in sides))

    def allowed_log_size(self, k: Array) -> Array:
        """The largest size at which each strike is accurate, both beside its own value and absolutely."""
        single = k.dtype == jnp.float32
        floor, loss = (1e-12, 1e1) if single else (1e-60, 1e5)
        # Unrolled, because a reduction over a third axis would store every size.
        sizes = (
            self.log_sizes[:, n : n + 1] + (self.shift - float(line)) * k for n, line in enumerate(LINES)
        )
        best = functools.reduce(jnp.minimum, sizes)
        relative = jnp.maximum(best, math.log(floor)) + math.log(loss)
        return jnp.minimum(relative, jnp.maximum(best + 1, self.shift * jnp.maximum(k, 0)))

    def next_line(self, k: Array, allowed: Array, waiting: Array) -> tuple[Array, Array, Array]:
        """A line for each row, its log moment, and the waiting strikes that it serves.

        It serves the lowest waiting strike, and comes as near as it can to serving the highest.
        """

        def excess(ranked: Array) -> Array:
            strike = jnp.argmax(jnp.where(waiting, ranked, -jnp.inf), axis=1, keepdims=True)
            sizes = self.log_sizes + (self.shift - self.lines) * jnp.take_along_axis(k, strike, axis=1)
            return sizes - jnp.take_along_axis(allowed, strike, axis=1)

        lowest, highest = excess(-k), excess(k)
        chosen = jnp.argmin(
            jnp.where(lowest < 0, jnp.maximum(lowest, highest), jnp.inf), axis=1, keepdims=True
        )
        line = self.lines[0][chosen]
        sizes = jnp.take_along_axis(self.log_sizes, chosen, axis=1) + (self.shift - line) * k
        return (
            line,
            jnp.take_along_axis(self.log_moments, chosen, axis=1),
            waiting & (sizes <= allowed + 0.01),
        )
