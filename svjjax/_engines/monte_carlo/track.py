"""The log of the spot over today's spot along each path, with its extremes under continuous monitoring."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjjax._numerics.draws import Draws
from svjjax._numerics.sensitivity import root


class Stretch(NamedTuple):
    """A time without jumps. The log spot moves by `move + sqrt(free) Z`, and has variance `integral` in all.

    The share `hidden` of `free` is held back.
    """

    move: Array
    free: Array
    integral: Array
    hidden: Array | None


class Extremes(NamedTuple):
    """`high` and `low` leave out a first stretch that holds variance back, which is kept apart."""

    high: Array
    low: Array
    first_end: Array
    first_integral: Array


class Track(NamedTuple):
    """The true log spot is `x` plus a centred normal of variance `held`.

    `noise` is the part of `x` that the free normals made, and `noise_variance` its variance.
    """

    x: Array
    held: Array
    noise: Array
    noise_variance: Array
    extremes: Extremes | None

    @classmethod
    def start(cls, zero: Array, continuous: bool) -> "Track":
        return cls(zero, zero, zero, zero, Extremes(zero, zero, zero, zero) if continuous else None)

    def moved(self, stretch: Stretch, normal: Array, draws: Draws) -> "Track":
        hidden, held, extremes = stretch.hidden, self.held, self.extremes
        shown = stretch.free if hidden is None else stretch.free * (1 - hidden)
        noise = root(shown) * normal
        move = stretch.move + noise
        x = self.x + move
        if extremes is not None:
            # A Brownian bridge's extremes, by inverting its chance of crossing a level.
            above, below = (
                root(0.25 * move * move + 0.5 * stretch.integral * draws.exponential(slot)) for slot in (0, 1)
            )
            middle = x - 0.5 * move
            extremes = extremes._replace(
                high=jnp.maximum(extremes.high, middle + above), low=jnp.minimum(extremes.low, middle - below)
            )
        if hidden is not None:
            held = held + stretch.free * hidden
            if extremes is not None:
                first = Extremes(x, x, x, stretch.integral)
                extremes = jax.tree.map(lambda new, old: jnp.where(hidden > 0, new, old), first, extremes)
        return Track(x, held, self.noise + noise, self.noise_variance + shown, extremes)
