"""The COS method of Fang and Oosterlee (2008), applied to the density times exp(x / 2).

That tilt makes both tails fall at least exponentially, whatever the model, and keeps the payoff bounded.
The range comes from tail bounds rather than cumulants, and terms are added until the characteristic
function has died away.
"""

import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from svjjax._engines.fourier.base import FourierEngine
from svjjax._engines.fourier.lines import Moments
from svjjax._engines.fourier.transform import VANILLA, Law, Payoff, split_strike
from svjjax._node import static
from svjjax._numerics import complex_math, elementary
from svjjax._numerics.differentiation import times_exp_of_zero
from svjjax._numerics.fusion import once
from svjjax._validation import check_count

_BATCH = 64


class _Sums(NamedTuple):
    terms: Array
    series: Array
    height: Array


def _clenshaw(coefficients: Array, cosine: Array, first: Array, before: Array) -> Array:
    """The sum of coefficients times a wave (cosine or sine), given its `first` value and the one `before`."""
    current, previous, twice = coefficients[:, -1:], jnp.zeros((), cosine.dtype), 2 * cosine
    for n in range(_BATCH - 2, -1, -1):
        current, previous = twice * current + (coefficients[:, n : n + 1] - previous), current
    return current * first - previous * before


class COS(FourierEngine):
    """A cosine series on a range chosen from the model and the maturity. It costs the least for each strike.

    Its accuracy is absolute, so prices under about 1e-12 of the spot come out as 0.
    """

    max_terms: int = static(default=65_536)

    _advice: ClassVar[str] = "Use GaussLegendre(), or raise COS(max_terms=)."

    def _check(self) -> None:
        check_count("max_terms", self.max_terms, _BATCH, 2**24)

    def _invert(self, law: Law, payoff: Payoff, k: Array) -> tuple[Array, Array]:
        eps = float(jnp.finfo(k.dtype).eps)
        tolerance = 1e-6 if k.dtype == jnp.float32 else 1e-12
        fixed, moving = split_strike(k)
        low, high = Moments.of(law).support(tolerance)
        step = math.pi / (high - low)
        inside = (fixed > low) & (fixed < high)
        safe = jnp.clip(fixed, low, high)
        angle = (safe - low) * step
        sine, cosine = elementary.sincos(angle)

        def add_batch(sums: _Sums) -> _Sums:
            n = (sums.terms + jnp.arange(_BATCH, dtype=jnp.int32))[None]
            u = n.astype(k.dtype) * step
            z = lax.complex(jnp.full_like(u, 0.5), u)
            exponent = law.exponent(z)
            wave = complex_math.exp(lax.complex(exponent.value.real, exponent.value.imag - u * low))
            density = times_exp_of_zero(wave, (payoff.shift - z) * moving).real
            damped = once(density * jnp.where(n == 0, step, 2 * step) / (math.pi * (u * u + 0.25)))

            sin_first, cos_first = elementary.sincos(sums.terms.astype(k.dtype) * angle)
            cos_before = cos_first * cosine + sin_first * sine
            if payoff == VANILLA:
                series = -_clenshaw(damped, cosine, cos_first, cos_before)
            else:
                sin_before = sin_first * cosine - cos_first * sine
                series = (0.5 - payoff.poles[0]) * _clenshaw(damped, cosine, cos_first, cos_before)
                series -= _clenshaw(damped * u, cosine, sin_first, sin_before)
            height = jnp.exp(exponent.guiding.real + exponent.dip)[:, -1:]
            return _Sums(sums.terms + _BATCH, sums.series + series, height)

        def unfinished(sums: _Sums) -> Array:
            return (sums.height > 30 * tolerance).any() & (sums.terms < self.max_terms)

        sums = lax.while_loop(
            unfinished, add_batch, _Sums(jnp.int32(0), jnp.zeros_like(k), jnp.ones_like(low))
        )

        # What the range's ends add to the payoff's coefficients sums in closed form, as E[exp(X)] = 1.
        mass, mean = (jnp.exp((payoff.shift - power) * moving) for power in (0, 1))
        ends = (
            -(jnp.exp(low - high) * mass + jnp.exp(-high) * mean),
            jnp.exp(low) * mass + jnp.exp(low - high) * mean,
        )
        integral = jnp.exp((payoff.shift - 0.5) * safe) * sums.series
        for pole in payoff.poles:
            integral -= payoff.residue(pole, safe) * ends[pole] / jnp.expm1(low - high)
        value = payoff.out_of_the_money(integral, jnp.full_like(k, 0.5), jnp.where(inside, k, safe))
        rest = sums.height * (2 / (sums.terms.astype(k.dtype) * step) if payoff == VANILLA else 10)
        rounding = 32 * eps * (1 + step)
        error = jnp.exp((payoff.shift - 0.5) * fixed) * (
            4 * tolerance + jnp.where(inside, rest + rounding, 0)
        )
        return jnp.where(inside, value, 0 * sums.height), error + 8 * eps
