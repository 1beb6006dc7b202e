"""Which lines of integration serve which strikes.

On any line the integrand has a size that bounds the value, and errors are a share of that size. A strike
keeps its relative accuracy on any line whose size is not far above the smallest, so a few lines serve a
whole smile.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjjax._engines.fourier.transform import Law, Payoff
from svjjax._numerics import elementary

# Distances outside [0, 1], on each side.
_OCTAVES = 2.0 ** np.arange(-2, 16)
_HALF_OCTAVES = 2.0 ** np.arange(-2, 15, 0.5)
# A line for each round of refinement that is always inside the strip, and the round's handicap. The last
# round's lines lie near a singularity, where they take more panels.
_ROUNDS = ((0.5, 0.0), (0.125, 0.0), (0.875, 3.0))


def _limits(dtype: Any) -> tuple[float, float]:
    """Logs of the smallest value that keeps relative accuracy, and of the accuracy a strike may give up."""
    floor, loss = (1e-12, 1e1) if dtype == jnp.float32 else (1e-100, 1e5)
    return math.log(floor), math.log(loss)


def _lines_at(distances: Array) -> Array:
    """From distances (rows, side, count) to lines (rows, 2 count)."""
    return jnp.hstack([-distances[:, 0], 1 + distances[:, 1]])


class Moments(NamedTuple):
    """K at real powers on both sides, for the engines that need only tail bounds."""

    lines: Array
    log_moments: Array

    @classmethod
    def of(cls, law: Law) -> "Moments":
        lines = jnp.asarray(np.append(-_HALF_OCTAVES, 1 + _HALF_OCTAVES)[None], law.dates[0].dtype)
        return cls(lines, law.log_moment(lines))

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


class Ladder(NamedTuple):
    """Lines for each row, K on them, and the log size of the integrand at k = 0."""

    lines: Array
    log_moments: Array
    log_sizes: Array
    shift: int

    @classmethod
    def build(cls, law: Law, payoff: Payoff) -> "Ladder":
        """Lines an octave apart, then evenly spaced up to the last useful one, then closing in on that."""
        rows, dtype = len(law.dates[0]), law.dates[0].dtype
        shares = np.linspace(0, 1, len(_OCTAVES) + 1, dtype=dtype)[None, None, 1:]

        def refine(distances: Array, settings: Array) -> tuple[Array, tuple[Array, Array, Array]]:
            middle, handicap = settings
            lines = jnp.hstack([_lines_at(distances), jnp.full((rows, 1), middle)])
            log_moments = law.log_moment(lines)
            # The tangent's intercept is the log of the tail that a line serves best.
            outer = log_moments[:, :-1].reshape(distances.shape)
            intercepts = outer[:, :, 1:] - distances[:, :, 1:] * jnp.diff(outer) / jnp.diff(distances)
            useless = jnp.dstack([jnp.isinf(outer[:, :, :1]), ~(intercepts > _limits(dtype)[0])])
            top = jnp.min(jnp.where(useless, distances, distances[:, :, -1:]), axis=2, keepdims=True)
            bottom = jnp.where(middle == 0.5, 0, top - distances[:, :, :1])
            widths = 0.5 * jnp.sqrt(abs(lines * (lines - 1)))
            log_weights = elementary.log(widths / math.prod(abs(lines - pole) for pole in payoff.poles))
            return bottom + (top - bottom) * shares, (
                lines,
                log_moments,
                log_moments + log_weights + handicap,
            )

        octaves = jnp.broadcast_to(_OCTAVES.astype(dtype), (rows, 2, len(_OCTAVES)))
        _, found = lax.scan(refine, octaves, jnp.asarray(_ROUNDS, dtype))
        lines, log_moments, log_sizes = (array.transpose(1, 0, 2).reshape(rows, -1) for array in found)
        return cls(lines, log_moments, log_sizes, payoff.shift)

    def allowed_log_size(self, k: Array) -> Array:
        """The largest size at which each strike is accurate, both beside its own value and absolutely."""

        def lower(best: Array, round_: Array) -> tuple[Array, None]:
            # Unrolled, because a reduction over a third axis would store every size.
            sizes, slopes = round_
            candidates = (sizes[:, n : n + 1] + slopes[:, n : n + 1] * k for n in range(sizes.shape[1]))
            return functools.reduce(jnp.minimum, candidates, best), None

        table = jnp.stack([self.log_sizes, self.shift - self.lines]).reshape(2, len(k), len(_ROUNDS), -1)
        best, _ = lax.scan(lower, jnp.full_like(k, jnp.inf), table.transpose(2, 0, 1, 3))
        floor, loss = _limits(k.dtype)
        return jnp.minimum(
            jnp.maximum(best, floor) + loss, jnp.maximum(best + 1, self.shift * jnp.maximum(k, 0))
        )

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
        line = jnp.take_along_axis(self.lines, chosen, axis=1)
        sizes = jnp.take_along_axis(self.log_sizes, chosen, axis=1) + (self.shift - line) * k
        return (
            line,
            jnp.take_along_axis(self.log_moments, chosen, axis=1),
            waiting & (sizes <= allowed + 0.01),
        )
