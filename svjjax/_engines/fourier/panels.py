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

from svjjax._engines.fourier.transform import Exponent
from svjjax._numerics import complex_math, legendre
from svjjax._numerics.complex_math import norm, scale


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
    integrand: Callable[[Array], tuple[Exponent, Array, Array | None]],
    k: Array,
    zeros: Array,
    *,
    first_width: Array,
    running: Array,
    least_mass: Array | float = 0.0,
    tolerance: float,
    max_panels: int,
    equal_widths: bool = False,
) -> tuple[Array, Array]:
    """1 / pi * Re integral over u > 0 of integrand(u) exp(-i u k), and an error bound for each row.

    `integrand` gives (exponent, factor, control), for (exp(exponent) - exp(control)) * factor. `tolerance`
    is a share of the area under its modulus, counted from `least_mass`. Rows not `running` are skipped.
    The sum starts from `zeros`.
    """
    rule = legendre.rule_for(k.dtype)
    eps, count = float(jnp.finfo(k.dtype).eps), len(rule.nodes)

    def add_panel(state: _Progress) -> _Progress:
        half = 0.5 * state.width
        middle, offsets = state.start + half, half * rule.nodes[None]
        exponent, factor, control = integrand(middle + offsets)
        guide = exponent.guiding

        def rotation(exponent: Array) -> Array:
            return lax.stop_gradient(exponent.imag[:, -1:] - exponent.imag[:, :1]) / (2 * offsets[:, -1:])

        def series_of(exponent: Array) -> Array:
            steady = 1j * (rotation(exponent) * offsets)
            values = complex_math.exp(exponent - steady)
            if control is not None:
                values = values - complex_math.exp(control - steady)
            return legendre.coefficients(scale(values * factor, half / math.pi))

        # The last two coefficients measure what the polynomial misses.
        series = series_of(exponent.value)
        parts = lax.stop_gradient(series if exponent.guide is None else series_of(guide))
        sizes = jnp.sqrt(parts[:, 0] ** 2 + parts[:, 1] ** 2)
        miss = sizes[:, -1:] + sizes[:, -2:-1]
        mass = state.mass + 2 * (sizes[:, :1] + sizes[:, 1:2])
        height = jnp.exp(guide.real + exponent.dip)
        if control is not None:
            height = height + jnp.exp(lax.stop_gradient(control.real))
        envelope = height * jnp.sqrt(norm(lax.stop_gradient(factor)))
        # A deep dip can hide a narrow peak between nodes, so the dip itself must change slowly.
        jumpiness = jnp.where(envelope[:, :1] * half > tolerance * mass, abs(jnp.diff(exponent.dip)), 0)
        strain = jnp.maximum(miss / (tolerance * mass), (jnp.max(jumpiness, axis=1, keepdims=True) / 4) ** 14)
        accepted = state.running & (strain < jnp.inf if equal_widths else strain <= 1)

        series = jnp.where(accepted[:, :, None], series, 0)
        total = state.total + legendre.oscillatory_integral(
            series, (k - rotation(exponent.value)) * half, k * middle
        )
        end = jnp.where(accepted, state.start + state.width, state.start)
        beyond = jnp.where(accepted, envelope[:, -1:] * end / math.pi, state.beyond)
        # Second derivatives by the strike weigh the tail by u^2, so stop on the height, not on the area.
        finished = (height[:, -1:] < 0.01 * tolerance) | (end > first_width / eps)
        growth = jnp.clip(0.85 * jnp.exp(-jnp.log(strain) / (count - 2)), 0.2, 2.5)
        width = state.width if equal_widths else jnp.minimum(state.width * growth, 2 * end + first_width)
        return _Progress(
            total=total,
            start=end,
            width=jnp.where(state.running, width, state.width),
            mass=jnp.where(accepted, mass, state.mass),
            error=state.error + jnp.where(accepted, miss, 0),
            beyond=beyond,
            running=state.running & ~(accepted & finished) & (state.width > eps * first_width),
            tried=state.tried + 1,
        )

    zero = jnp.zeros_like(first_width)
    state = _Progress(
        zeros, zero, first_width, zero + least_mass, zero, zero + jnp.inf, running, jnp.int32(0)
    )
    state = lax.while_loop(lambda state: state.running.any() & (state.tried < max_panels), add_panel, state)
    # `beyond` bounds the rest if the factor falls like 1 / u^2; the margin is for slower ones.
    return state.total, state.error + 10 * state.beyond + 64 * eps * state.mass
