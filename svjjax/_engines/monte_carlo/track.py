"""The log of the spot over today's spot along each path, with its extremes under continuous monitoring."""

from typing import NamedTuple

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
    hidden: Array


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
        shown = stretch.free * (1 - stretch.hidden)
        noise = root(shown) * normal
        move = stretch.move + noise
        x, extremes = self.x + move, self.extremes
        if extremes is not None:
            # A Brownian bridge's extremes, by inverting its chance of crossing a level.
            middle, first = x - 0.5 * move, stretch.hidden > 0
            above, below = (
                root(0.25 * move * move + 0.5 * stretch.integral * draws.exponential(slot)) for slot in (0, 1)
            )
            extremes = Extremes(
                high=jnp.where(first, x, jnp.maximum(extremes.high, middle + above)),
                low=jnp.where(first, x, jnp.minimum(extremes.low, middle - below)),
                first_end=jnp.where(first, x, extremes.first_end),
                first_integral=jnp.where(first, stretch.integral, extremes.first_integral),
            )
        held = self.held + stretch.free * stretch.hidden
        return Track(x, held, self.noise + noise, self.noise_variance + shown, extremes)
