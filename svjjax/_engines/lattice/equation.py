"""The pricing equation on a grid of (spot, variance), and one time step of it.

The spot has three-point differences in the spot itself, which are exact for forwards. The variance has
five-point differences held as small dense matrices. A step is the modified Craig-Sneyd scheme: implicit in
each direction in turn, and explicit in the mixed derivative and the jumps.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from svjjax._engines.lattice.axes import VarianceAxis
from svjjax._engines.lattice.jump_integral import JumpTable
from svjjax._models.part import SquareRootDynamics
from svjjax._numerics import tridiagonal
from svjjax._numerics.interpolation import derivative_matrix

# The update to the cost of holding is overdone, and the predictor feels a share of it. Measured: the error is
# least near these, and the step turns unstable on fine grids once their product reaches 1.
_OVER_RELAXATION, _FELT = 1.5, 0.45


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


class VarianceTerms(NamedTuple):
    """The nodes (1, n), and matrices that act from the right: the variance's generator and the mixed term."""

    nodes: Array
    generator: Array | None = None
    mixed: Array | None = None

    @classmethod
    def of(cls, dynamics: SquareRootDynamics, axis: VarianceAxis, cells: int) -> "VarianceTerms":
        _, kappa, theta, sigma_v, rho = dynamics
        dtype, step = axis.span.dtype, axis.span / cells
        z = step * jnp.arange(cells + 1, dtype=dtype)[None]
        nodes, spacing = axis.scale * jnp.sinh(z), axis.scale * jnp.cosh(z) * step
        first, second = (jnp.asarray(derivative_matrix(cells + 1, order).T, dtype) for order in (1, 2))
        slope, curvature = first / spacing, (second - step * jnp.tanh(z) * first) / spacing**2
        # At the top node the variance only drifts, as it does at zero, so neither needs a boundary value.
        noisy = nodes * jnp.asarray(np.arange(cells + 1)[None] < cells, dtype)
        generator = kappa * (theta - nodes) * slope + 0.5 * sigma_v**2 * noisy * curvature
        return cls(nodes, generator, rho * sigma_v * noisy * slope)


class Equation(NamedTuple):
    """`slope` and `curvature` weigh the differences below and above each spot.

    They give S du/dS and S^2 / 2 d2u/dS2. At an open end the value is a line in the spot. At a closed one,
    a barrier, `alive` is 0 and the value stays as it is. `coupling`, 1 to second order, scales the mixed term
    so that it cannot outweigh the curvature in wide cells, which would make the equation unstable.
    """

    slope: tuple[Array, Array]
    curvature: tuple[Array, Array]
    alive: Array
    coupling: Array
    variance: VarianceTerms
    jumps: Array | None
    jump_drift: Array | float

    @classmethod
    def of(
        cls, logs: Array, open_ends: tuple[bool, bool], variance: VarianceTerms, table: JumpTable | None
    ) -> "Equation":
        gaps = jnp.diff(logs)
        down, up = -jnp.expm1(-gaps), jnp.expm1(gaps)
        a, b = down[:-1], up[1:]
        first_open, last_open = map(float, open_ends)

        def column(inner: Array, first: Array | float = 0.0, last: Array | float = 0.0) -> Array:
            return jnp.concatenate([jnp.full(1, first, a.dtype), inner, jnp.full(1, last, a.dtype)])[:, None]

        below, above = 1 / (a * (a + b)), 1 / (b * (a + b))
        alive = column(jnp.ones_like(a), first_open, last_open)
        return cls(
            slope=(column(b * below, last=last_open / down[-1]), column(a * above, first=first_open / up[0])),
            curvature=(column(-below), column(above)),
            alive=alive,
            coupling=column(jnp.sqrt(a * b) * (a + b) / (a * a + b * b)),
            variance=variance,
            jumps=None if table is None else table.matrix(logs, open_ends) * alive,
            jump_drift=0.0 if table is None else table.drift,
        )


class Step:
    """One step of `length` years, over which the rate and the dividend yield have the given integrals."""

    def __init__(self, equation: Equation, length: Array, rate: Array, dividend: Array) -> None:
        self.equation, self.length = equation, length
        variance, generator, _ = equation.variance
        # With one dimension this weight makes the step L-stable. Two need 1/3 to bear any correlation.
        self.weight = weight = 1 - math.sqrt(0.5) if generator is None else 1 / 3
        drift = rate - dividend - length * equation.jump_drift
        self.below, self.above = (
            length * variance * curvature + drift * slope
            for curvature, slope in zip(equation.curvature, equation.slope, strict=True)
        )
        self.decay = rate * equation.alive
        diagonal = 1 + weight * (self.above - self.below + self.decay)
        self.along_spot = tridiagonal.solver((weight * self.below, diagonal, -weight * self.above))
        if generator is not None:
            identity = jnp.eye(len(generator), dtype=generator.dtype)
            self.along_variance = jnp.linalg.inv(identity - weight * length * generator)

    def _terms(self, value: Array) -> tuple[Array, Array | float]:
        """The equation's implicit and explicit parts, times the step's length."""
        slope, _, _, coupling, (_, generator, mixed), jumps, _ = self.equation
        differences = jnp.diff(value, axis=0)
        below, above = jnp.pad(differences, ((1, 0), (0, 0))), jnp.pad(differences, ((0, 1), (0, 0)))
        implicit = self.below * below + self.above * above - self.decay * value
        explicit: Array | float = 0.0
        if generator is not None and mixed is not None:
            # Constants have no derivative, and taking one out first keeps float32 from finding any.
            implicit += self.length * _product(value - value[:, :1], generator)
            explicit += self.length * _product(coupling * (slope[0] * below + slope[1] * above), mixed)
        if jumps is not None:
            explicit += self.length * _product(jumps, differences)
        return implicit, explicit

    def _solve(self, change: Array) -> Array:
        change = self.along_spot(change)
        return change if self.equation.variance.generator is None else _product(change, self.along_variance)

    def _corrected(self, euler: Array, predicted: Array) -> Array:
        implicit, explicit = self._terms(predicted)
        return self._solve(euler + (0.5 - self.weight) * implicit + 0.5 * explicit)

    def hold(self, value: Array) -> Array:
        """The value one step earlier."""
        euler = jnp.add(*self._terms(value))
        return value + self._corrected(euler, self._solve(euler))

    def hold_or_exercise(self, value: Array, loss: Array, payoff: Array) -> tuple[Array, Array]:
        """The same with the right to take `payoff`. `loss` is what holding on would lose per year.

        This is Ikonen and Toivanen's splitting. Its error comes from `loss` lagging the exercise boundary, so
        an over-relaxed update after the predictor, which costs no solve, removes most of it.
        """
        support = self.length * loss
        euler = jnp.add(*self._terms(value)) + support
        predicted = self._solve(euler)
        update = jnp.maximum(_OVER_RELAXATION * (payoff - value - predicted), -support)
        surplus = (
            value + self._corrected(euler + update, predicted + _FELT * update) - (support + update) - payoff
        )
        return payoff + jnp.maximum(surplus, 0), jnp.maximum(-surplus, 0) / self.length
