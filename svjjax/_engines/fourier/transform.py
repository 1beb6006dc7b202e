"""The two factors of every Fourier integrand: the law of the log return, and the payoff's transform.

With K(z) = log E[exp(z X)] and k = log(strike / forward), each value is a line integral

    I(line) = 1 / pi * Re integral over u > 0 of exp(K(z) + (shift - z) k) weight(z) du,   z = line + i u.

The weight has poles at 0, 1, both or neither. Right of them all, I is the call-like value; left of them
all, it is the put-like one, up to sign. Crossing a pole adds its residue.
"""

import dataclasses
import math
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from svjjax._models.model import Model
from svjjax._models.part import Leg
from svjjax._numerics.complex_math import reciprocal


class Law(NamedTuple):
    """The log return over the forward's, up to the last of `dates`, each of shape (rows, 1).

    With two dates the return starts at the first, and the spot on that date is the numeraire.
    """

    model: Model
    dates: tuple[Array, ...]

    def _legs(self, z: Array) -> list[Leg]:
        z = jnp.broadcast_to(z, jnp.broadcast_shapes(z.shape, self.dates[0].shape))
        if len(self.dates) == 1:
            return [Leg(z, 0.0, self.dates[0])]
        return [Leg(jnp.ones_like(z), 0.0, self.dates[0]), Leg(z, self.dates[0], self.dates[1])]

    def log_mgf(self, z: Array) -> tuple[Array, Array]:
        """K(z), and how far its real part dips below its envelope."""
        return self.model._log_mgf(self._legs(z))

    def log_moment(self, power: Array) -> Array:
        """K at real powers: infinite at, or a few percent short of, a moment's explosion."""
        value = self.log_mgf(power + 0j)[0].real
        margin = jnp.where(power > 1, power - 1, jnp.minimum(power, 0)) / 16
        finite = self.model._has_moment(self._legs(power + margin + 0j)) & ~jnp.isnan(value)
        return jnp.where(finite, value, jnp.inf)

    def for_grids(self) -> Self:
        """The law that grids are laid out for. It carries no derivatives, so they hold the grid fixed."""
        return lax.stop_gradient(self._replace(model=self.model._switched_on()))


@dataclasses.dataclass(frozen=True)
class Payoff:
    poles: tuple[int, ...]
    shift: int

    def weight(self, z: Array) -> Array:
        if not self.poles:
            return jnp.ones_like(z)
        return reciprocal(math.prod((z - pole for pole in self.poles[1:]), start=z - self.poles[0]))

    def out_of_the_money(self, integral: Array, line: Array, k: Array) -> Array:
        """The integral moved right of every pole where k >= 0, and left of every pole elsewhere."""
        for pole in self.poles:
            residue = jnp.exp((self.shift - pole) * k) / math.prod(pole - p for p in self.poles if p != pole)
            crossings = jnp.where(k >= 0, line < pole, False).astype(k.dtype) - ((k < 0) & (line > pole))
            integral = integral + crossings * residue
        return integral


VANILLA = Payoff(poles=(0, 1), shift=1)
CASH_DIGITAL = Payoff(poles=(0,), shift=0)
ASSET_DIGITAL = Payoff(poles=(1,), shift=1)
DENSITY = Payoff(poles=(), shift=0)


def split_strike(k: Array) -> tuple[Array, Array]:
    """`k` without derivatives, and a zero per row that carries them.

    Engines put the zero into the integrand, so a strike derivative is exact and costs no more than a
    parameter's. This is right only along the all-ones direction, the one `through_jacobian` takes.
    """
    fixed = lax.stop_gradient(k)
    return fixed, k[:, :1] - fixed[:, :1]
