"""The manual's variance part, against the two-factor model that holds it."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import svjjax as sj
from svjjax._backend import fused
from tests.examples import MARKET
from tests.fourier.smiles import STRIKES, options

MANUAL = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
NAMES = {"sj": sj, "jnp": jnp, "__name__": "manual"}
exec(re.findall(r"^class Floored\(.*?^model = .*?$", MANUAL, re.S | re.M)[0], NAMES)
OWN = NAMES["model"]
SAME = sj.DoubleHeston(
    v0=[OWN.v0, OWN.floor],
    kappa=[OWN.kappa, 0],
    theta=[OWN.theta, 0],
    sigma_v=[OWN.sigma_v, 0],
    rho=[OWN.rho, 0],
)
CALLS = options(STRIKES, 0.4)


@pytest.mark.thorough
def test_prices_and_greeks():
    own, same = (sj.greeks(model, MARKET, CALLS) for model in (OWN, SAME))
    for name in ("price", "delta", "gamma", "theta", "rho"):
        np.testing.assert_allclose(getattr(own, name), getattr(same, name), atol=1e-9)
    np.testing.assert_allclose(own.model.floor, same.model.v0[:, 1], atol=1e-8)
    np.testing.assert_allclose(own.vega, 2 * OWN.v0**0.5 * same.model.v0[:, 0], atol=1e-8)


class Uniform(sj.Jumps):
    """Its transform is 0 / 0 where the unused side of the `where` is taken."""

    size: float = sj.parameter(low=0.0, bounds=(0.01, 1.0), typical=(0.05, 0.3))

    def mgf(self, z):
        return jnp.where(z == 0, 1 + self.size * z, (jnp.exp(self.size * z) - 1) / (self.size * z))


def _exponent(jumps, z):
    return jumps._exponent(z)


def test_a_where_spoils_no_reverse_sweep_of_a_fused_loop():
    z = np.array([0, 0.5 + 2j, 3j])

    def total(size):
        return abs(fused(_exponent, Uniform(intensity=1.0, size=size), z)[0] + 1).sum()

    high, low = jax.jit(jax.vmap(total))(np.array([0.2001, 0.1999]))
    np.testing.assert_allclose(jax.jit(jax.grad(total))(0.2), (high - low) / 2e-4, rtol=1e-6)


def test_what_a_part_leaves_out_is_named():
    class Bare(sj.Variance):
        level: float = sj.parameter(low=0.0, bounds=(0.01, 1.0), typical=(0.02, 0.1))

    class Mine(sj.Model, variance=Bare):
        pass

    with pytest.raises(ValueError, match="needs a characteristic function"):
        sj.price(Mine(level=0.04), MARKET, CALLS, engine=sj.COS())
    with pytest.raises(ValueError, match=r"needs Bare to define start\(\) and step"):
        sj.price(Mine(level=0.04), MARKET, CALLS, engine=sj.MonteCarlo(key=jax.random.key(0)))
    with pytest.raises(TypeError, match=r"variance must be a subclass of svjjax\.Variance"):
        type("Wrong", (sj.Model,), {}, variance=sj.Heston)


def _formulas(z, w):
    return [jnp.sqrt(z), jnp.log(z), w / z, jnp.exp(w)], ()


def test_a_users_complex_functions_keep_their_range_in_a_fused_loop():
    w = 3 * np.exp(1j * np.linspace(-3.1, 3.1, 15))
    z = w * np.geomspace(1e-290, 1e290, len(w))
    found, _ = jax.jit(lambda *inputs: fused(_formulas, *inputs))(z, w)
    np.testing.assert_allclose(found, [np.sqrt(z), np.log(z), w / z, np.exp(w)], rtol=1e-14)
