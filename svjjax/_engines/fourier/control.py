"""A Black-Scholes law to subtract from a model's. Both have K(0) = K(1) = 0, so the poles cancel."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr

from svjjax._engines.fourier.transform import Law, Payoff
from svjjax._numerics.complex_math import scale


class Control(NamedTuple):
    variance: Array

    @classmethod
    def matching(cls, law: Law) -> Self:
        """The control with the law's K(1/2). It carries no derivatives: any control gives the same answer."""
        middle = law.log_moment(jnp.full_like(law.dates[0], 0.5))
        return cls(lax.stop_gradient(jnp.maximum(-8 * middle, 1e-12)))

    def exponent(self, z: Array) -> Array:
        return scale(z * (z - 1), 0.5 * self.variance)

    def out_of_the_money(self, payoff: Payoff, k: Array) -> Array:
        """`payoff.out_of_the_money` in closed form: each residue times the chance of its measure's tail."""
        side, deviation = jnp.where(k < 0, -1, 1).astype(k.dtype), jnp.sqrt(self.variance)
        tails = [ndtr(side * ((pole - 0.5) * deviation - k / deviation)) for pole in payoff.poles]
        return side * sum(
            payoff.residue(pole, k) * tail for pole, tail in zip(payoff.poles, tails, strict=True)
        )
