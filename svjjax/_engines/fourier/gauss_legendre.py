"""The default engine: Gauss-Legendre panels along lines chosen from the model, the maturity and the strikes."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from svjjax._engines.fourier import panels
from svjjax._engines.fourier.base import FourierEngine
from svjjax._engines.fourier.lines import Ladder
from svjjax._engines.fourier.transform import Law, Payoff, split_strike
from svjjax._node import static
from svjjax._validation import check_count

_MAX_LINES = 16


class GaussLegendre(FourierEngine):
    """Quadrature of the Fourier integral, with relative accuracy far out of the money."""

    max_panels: int = static(default=2000)

    _advice: ClassVar[str] = "Raise GaussLegendre(max_panels=)."

    def _check(self) -> None:
        check_count("max_panels", self.max_panels, 1, 1_000_000)

    def _invert(self, law: Law, payoff: Payoff, k: Array) -> tuple[Array, Array]:
        fixed, moving = split_strike(k)
        guide = law.for_grids()
        ladder = Ladder.build(guide, payoff)
        allowed = ladder.allowed_log_size(fixed)

        def serve(state: tuple[Array, ...]) -> tuple[Array, ...]:
            count, waiting, lines, value, error = state
            line, log_moment, served = ladder.next_line(fixed, allowed, waiting)

            def integrand(u: Array) -> tuple[panels.Sample, panels.Sample]:
                z = lax.complex(jnp.broadcast_to(line, u.shape), u)
                weight = payoff.weight(z)
                exponent, dip = guide.log_mgf(z)
                wanted = law.log_mgf(z)[0] - log_moment + (payoff.shift - z) * moving
                return panels.Sample(wanted, weight, dip), panels.Sample(exponent - log_moment, weight, dip)

            integral, miss = panels.integrate(
                integrand,
                fixed,
                first_width=0.5 * jnp.minimum(abs(line), abs(line - 1)),
                running=served.any(axis=1, keepdims=True),
                decay=len(payoff.poles),
                tolerance=1e-4 if k.dtype == jnp.float32 else 1e-11,
                max_panels=self.max_panels,
            )
            size = jnp.exp(jnp.where(served, log_moment + (payoff.shift - line) * fixed, 0))
            return (
                count + 1,
                waiting & ~served,
                jnp.where(served, line, lines),
                jnp.where(served, size * integral, value),
                jnp.where(served, size * miss, error),
            )

        unknown = jnp.full_like(k, jnp.nan)
        start = (jnp.int32(0), jnp.isfinite(allowed), unknown, unknown, unknown)
        *_, lines, value, error = lax.while_loop(lambda s: s[1].any() & (s[0] < _MAX_LINES), serve, start)
        return payoff.out_of_the_money(value, lines, k), error
