"""Jump laws that users add."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import svjjax as sj
from tests.monte_carlo.common import KEY, MARKET

PUT = sj.European(strike=95.0, maturity=1.0, kind="put")
ENGINE = sj.MonteCarlo(key=KEY, paths=400_000, steps=1)
VALUES = {"sigma": 0.2, "intensity": 2.0, "size": 0.2, "chance": 0.7}


class WithoutQuantile(sj.Jumps):
    size: float = sj.parameter(low=0.0, bounds=(0.0, 1.0), typical=(0.1, 0.3))
    chance: float = sj.parameter(low=0.0, high=1.0, bounds=(0.0, 1.0), typical=(0.2, 0.8))

    def mgf(self, z):
        return self.chance * jnp.exp(-self.size * z) + (1 - self.chance) * jnp.exp(0.05 * z)


class TwoSizes(WithoutQuantile):
    def quantile(self, u):
        return jnp.where(u < self.chance, -self.size, 0.05)


class Mistaken(WithoutQuantile):
    def quantile(self, u):
        return jnp.where(u < self.chance, self.size, 0.05)


def model_with(law):
    class Mine(sj.BlackScholes, jumps=law):
        pass

    return Mine(**VALUES)


@pytest.mark.thorough
def test_slopes_are_right_and_the_one_that_paths_miss_is_refused():
    def risk(engine):
        return jax.value_and_grad(lambda model: sj.price(model, MARKET, PUT, engine=engine))(
            model_with(TwoSizes)
        )

    (price, slopes), (exact, expected) = risk(ENGINE), risk(None)
    np.testing.assert_allclose(price, exact, rtol=0.01)
    for name in ("sigma", "intensity", "size"):
        np.testing.assert_allclose(getattr(slopes, name), getattr(expected, name), rtol=0.03)
    assert np.isnan(slopes.chance)


def test_a_missing_or_mistaken_quantile_is_refused():
    with pytest.raises(ValueError, match=r"WithoutQuantile to define quantile\(u\).*GaussLegendre"):
        sj.price(model_with(WithoutQuantile), MARKET, PUT, engine=ENGINE)
    with pytest.raises(ValueError, match="describe different laws"):
        sj.simulate(model_with(Mistaken), MARKET, [1.0], engine=ENGINE)
