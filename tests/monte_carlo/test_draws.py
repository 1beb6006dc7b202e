import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import special, stats

from svjjax._models import square_root_exact
from svjjax._numerics import draws, sobol, variates

SEED = jnp.array([1, 2], jnp.uint32)
DRAWS = draws.Draws.of(SEED, jnp.arange(200_000, dtype=jnp.uint32), None, jnp.float64)


def test_threefry_is_the_one_in_jax():
    counts = jnp.arange(8, dtype=jnp.uint32)
    words = draws.threefry((SEED[0], SEED[1]), counts[:4], counts[4:])
    np.testing.assert_array_equal(np.concatenate(words), threefry_2x32(SEED, counts))


def test_split_mix_gives_the_first_number_of_the_published_sequence():
    assert int(draws.split_mix(jnp.uint64(0x9E3779B97F4A7C15))) == 0xE220A8397B1DCDAF


def test_normals_invert_the_distribution_to_the_last_cell():
    bits = np.unique(np.geomspace(1, 2**31, 5000).astype(np.int64) - 1).astype(np.uint32)
    z = draws.normal_of(bits)
    np.testing.assert_allclose(z, -special.ndtri((bits + 0.5) / 2**32), rtol=1e-6, atol=2e-7)
    np.testing.assert_array_equal(draws.normal_of(~bits), -z)


def test_slots_steps_branches_and_paths_are_uncorrelated():
    sources = [DRAWS, DRAWS.at(jnp.uint32(1)), DRAWS.branch(0), DRAWS.branch(1), DRAWS.branch(0).branch(0)]
    z = np.array([source.normal(slot) for source in sources for slot in range(3)])
    z = np.concatenate([z, z**2, np.roll(z[:1], 1)])
    assert abs(np.corrcoef(z) - np.eye(len(z))).max() < 5 * np.sqrt(5 / z.shape[1])
    assert stats.kstest(z[:15].ravel(), "norm").pvalue > 1e-3


def test_scrambled_sobol_points_stay_a_net():
    words = [
        jnp.broadcast_to(w[:, None], (64, 256)) for w in jax.random.bits(jax.random.key(0), (2, 64), "uint32")
    ]
    bits = np.asarray(sobol.scrambled(jnp.arange(256, dtype=jnp.uint32), 256, *words))
    assert (np.sort(bits >> 24) == np.arange(256)).all()
    assert len(set(zip(bits[0] >> 28, bits[1] >> 28, strict=True))) == 256


gamma = jax.jit(lambda shape: variates.gamma(DRAWS, jnp.full(DRAWS.shape, shape)))
poisson = jax.jit(lambda mean: variates.poisson(DRAWS, jnp.full(DRAWS.shape, mean)))


@pytest.mark.parametrize("size", [0.04, 1.0, 9.9, 10.1, 300.0, 1e7])
def test_gamma_and_poisson_variates(size):
    assert stats.kstest(gamma(size), stats.gamma(size).cdf).pvalue > 1e-3
    counts, law = np.asarray(poisson(size)), stats.poisson(size)
    spread_out = law.cdf(counts - 1) + np.random.default_rng(0).random(counts.size) * law.pmf(counts)
    assert stats.kstest(spread_out, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("reversion", [0.0, 1.0, 10.0])
@pytest.mark.parametrize(("ends", "shape"), [(1.0, 0.0), (0.0, 1.0), (1.0, 1.0)])
def test_the_exact_scheme_states_its_series_error(reversion, ends, shape):
    waves = (2 * np.pi * np.arange(1, 10**6)) ** 2
    size, rate = 2 / (reversion**2 + waves), 4 * waves / (reversion**2 + waves)
    cumulants = [special.factorial(n - 1) * size**n * (n * rate * ends + shape) for n in (1, 2, 3)]
    kept, _, rest = square_root_exact.series_terms(jnp.array(reversion), jnp.array(1.0))
    mean, variance = np.asarray(rest) @ [ends, shape]
    np.testing.assert_allclose([mean, variance], [c[len(kept) :].sum() for c in cumulants[:2]], rtol=1e-4)
    assert abs(2 * variance**2 / mean - cumulants[2][len(kept) :].sum()) < 2e-4 * cumulants[2].sum()
