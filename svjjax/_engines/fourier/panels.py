"""One line integral for every strike of every row, on Gauss-Legendre panels.

The grid depends on the model and the maturity alone, never on the strikes, and derivatives hold it fixed.
It is laid from u = 0 outwards. Each panel is as wide as lets a polynomial follow the integrand, once its
steady rotation is taken out, so even a tail that lasts to u = 1e12 takes only a few dozen.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from svjjax._numerics import complex_math, legendre
from svjjax._numerics.complex_math import norm, scale


class Sample(NamedTuple):
    """An integrand exp(exponent) * factor at a panel's nodes. Its modulus is `dip` e-folds under its envelope."""

    exponent: Array
    factor: Array
    dip: Array


class _Progress(NamedTuple):
    total: Array
    start: Array
    width: Array
    mass: Array
    error: Array
    beyond: Array
    running: Array
    tried: Array


def integrate(
    integrand: Callable[[Array], tuple[Sample, Sample]],
    k: Array,
    *,
    first_width: Array,
    running: Array,
    decay: int,
    tolerance: float,
    max_panels: int,
) -> tuple[Array, Array]:
    """1 / pi * Re integral over u > 0 of integrand(u) exp(-i u k), and an error bound for each row.

    `integrand` gives the function itself and the one that the grid is laid out for. Its factor falls like
    u ** -`decay`. Rows that are not `running` are skipped.
    """
    rule = legendre.rule_for(k.dtype)
    eps, count = float(jnp.finfo(k.dtype).eps), len(rule.nodes)

    def add_panel(state: _Progress) -> _Progress:
        half = 0.5 * state.width
        middle, offsets = state.start + half, half * rule.nodes[None]
        wanted, guide = integrand(middle + offsets)
        guide = lax.stop_gradient(guide)
        slope = (guide.exponent.imag[:, -1:] - guide.exponent.imag[:, :1]) / (2 * offsets[:, -1:])

        def series_of(sample: Sample) -> Array:
            steady = lax.complex(sample.exponent.real, sample.exponent.imag - slope * offsets)
            return legendre.coefficients(scale(complex_math.exp(steady) * sample.factor, half / math.pi))

        # The last two coefficients measure what the polynomial misses.
        sizes = jnp.sqrt(jnp.sum(series_of(guide) ** 2, axis=1))
        miss = sizes[:, -1:] + sizes[:, -2:-1]
        mass = state.mass + 2 * (sizes[:, :1] + sizes[:, 1:2])
        height = jnp.exp(guide.exponent.real + guide.dip)
        envelope = height * jnp.sqrt(norm(guide.factor))
        # A deep dip can hide a narrow peak between nodes, so the dip itself must change slowly.
        jumpiness = jnp.where(envelope[:, :1] * half > tolerance * mass, abs(jnp.diff(guide.dip)), 0)
        strain = jnp.maximum(miss / (tolerance * mass), (jnp.max(jumpiness, axis=1, keepdims=True) / 4) ** 14)
        accepted = state.running & (strain <= 1)

        series = jnp.where(accepted[:, :, None], series_of(wanted), 0)
        total = state.total + legendre.oscillatory_integral(series, (k - slope) * half, k * middle)
        end = jnp.where(accepted, state.start + state.width, state.start)
        beyond = jnp.where(accepted, envelope[:, -1:] * end / math.pi, state.beyond)
        # Second derivatives by the strike weigh the tail by u^2, so stop on the height, not on the area.
        finished = (height[:, -1:] < 0.01 * tolerance) | (end > first_width / eps)
        growth = jnp.clip(0.85 * jnp.exp(-jnp.log(strain) / (count - 2)), 0.2, 2.5)
        return _Progress(
            total=total,
            start=end,
            width=jnp.where(
                state.running, jnp.minimum(state.width * growth, 2 * end + first_width), state.width
            ),
            mass=jnp.where(accepted, mass, state.mass),
            error=state.error + jnp.where(accepted, miss, 0),
            beyond=beyond,
            running=state.running & ~(accepted & finished) & (state.width > eps * first_width),
            tried=state.tried + 1,
        )

    zero = jnp.zeros_like(first_width)
    state = _Progress(jnp.zeros_like(k), zero, first_width, zero, zero, zero + jnp.inf, running, jnp.int32(0))
    state = lax.while_loop(lambda state: state.running.any() & (state.tried < max_panels), add_panel, state)
    # The area beyond the last panel is bounded by `beyond` only if the factor falls like 1 / u^2.
    return state.total, state.error + state.beyond * (1 if decay > 1 else 10) + 64 * eps * state.mass
