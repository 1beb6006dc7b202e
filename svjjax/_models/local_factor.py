"""A factor on the volatility that depends on time and on x = log(spot / forward)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from svjjax._backend import stored
from svjjax._numerics import moneyness
from svjjax._numerics.sensitivity import root


class LocalFactor(NamedTuple):
    """Row n of `table` holds until `times[n]`, and the last row after them. Its columns are `moneyness`'s.

    `shift` is added to all of it, and is kept apart so that vega is a derivative by one number.
    """

    times: Array
    table: Array
    shift: Array

    def row(self, time: Array) -> Array:
        """A time belongs to the period before it."""
        return jnp.searchsorted(self.times, time, side="left", method="compare_all")

    def at(self, x: Array, time: Array) -> Array:
        return moneyness.smooth(self.table, x, self.row(time)) + self.shift

    def integrated(self, start: Array | float, end: Array) -> Array:
        """The integral of the factor's square over time, at each node."""
        edges = jnp.where(self.times < start, start, jnp.where(self.times < end, self.times, end))
        spans = jnp.append(edges, end) - jnp.append(jnp.asarray(start, edges.dtype), edges)
        return jnp.matmul(spans, (self.table + self.shift) ** 2, precision="highest")

    def deviations(self, start: Array, end: Array) -> Array:
        """The root of that integral, adjusted so that lines between the nodes average to the spline."""
        roots = root(self.integrated(start, end))
        return stored(roots + jnp.diff(jnp.pad(roots, 1, mode="edge"), 2) / 12)
