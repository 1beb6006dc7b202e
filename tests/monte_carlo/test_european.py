"""Schemes, models and standard errors, against Fourier prices."""

import jax
import numpy as np
import pytest

import svjjax as sj
from tests.monte_carlo.common import CASE_I, HESTON, KEY, MARKET, SMOOTH, assert_agrees, rare

# The first is the discounted spot, to 1e-6.
CALLS = sj.European(strike=[1e-6, 70.0, 100.0, 140.0], maturity=1.0)
LONG_CALLS = sj.European(strike=CALLS.strike, maturity=10.0)
NO_CARRY = sj.Market(spot=100.0, rate=0.0)
NORMAL = {"intensity": 3.0, "jump_mean": -0.1, "jump_std": 0.1}
DOUBLE = {"intensity": 3.0, "p_up": 0.3, "eta_up": 15.0, "eta_down": 8.0}


def check(model, market, contract, **settings):
    result = sj.estimate(model, market, contract, engine=sj.MonteCarlo(key=KEY, **settings))
    assert_agrees(result, sj.price(model, market, contract))


@pytest.mark.parametrize("scheme", ["qe", *rare("euler", "euler-absorb", "euler-reflect", "milstein")])
def test_each_scheme(scheme):
    check(HESTON, MARKET, CALLS, paths=60_000, steps=160, scheme=scheme)


def test_qe_where_feller_fails_badly():
    check(CASE_I, NO_CARRY, LONG_CALLS, paths=60_000, steps=160)


@pytest.mark.thorough
def test_euler_biases_are_ordered_where_feller_fails_badly():
    """Lord, Koekkoek and van Dijk (2010): full truncation is the least biased, and reflection the most."""
    engines = [
        sj.MonteCarlo(key=KEY, paths=60_000, steps=160, scheme=s)
        for s in ("euler", "euler-absorb", "euler-reflect")
    ]
    prices = [sj.price(CASE_I, NO_CARRY, LONG_CALLS)[2]]
    for engine in engines:
        with pytest.warns(sj.AccuracyWarning, match="bias of its 160 time steps"):
            prices.append(sj.price(CASE_I, NO_CARRY, LONG_CALLS, engine=engine)[2])
    assert (np.diff(prices) > 0.2).all()


@pytest.mark.parametrize(
    "changes", [{"sigma_v": 0.0}, {"kappa": 0.0}, {"v0": 0.0}, {"rho": -1.0}, {"kappa": 100.0}]
)
def test_qe_at_the_edges_of_the_parameters(changes):
    check(sj.Heston(**SMOOTH | changes), MARKET, CALLS, paths=60_000, steps=160)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "contract"),
    [(CASE_I, LONG_CALLS), (HESTON, CALLS), (sj.Heston(**SMOOTH | {"kappa": 0.0}), CALLS)],
)
def test_the_exact_scheme_needs_one_step(model, contract):
    check(model, MARKET, contract, paths=100_000, steps=1, scheme="exact")


JUMPING = {
    "Merton": (sj.Merton(sigma=0.2, **NORMAL), 1),
    "Kou": (sj.Kou(sigma=0.2, **DOUBLE), 1),
    "Bates": (sj.Bates(**SMOOTH, **NORMAL), 32),
    "HestonKou": (sj.HestonKou(**SMOOTH, **DOUBLE), 32),
}


@pytest.mark.parametrize("name", ["HestonKou", *rare("Merton", "Kou", "Bates")])
def test_jumps_have_the_right_law_with_several_in_a_step(name):
    model, steps = JUMPING[name]
    check(model, MARKET, CALLS, paths=100_000, steps=steps)


@pytest.mark.thorough
def test_digitals_with_curves_spots_and_repeated_maturities():
    market = sj.Market(spot=[[95.0], [105.0]], rate=sj.Curve(times=[0.5, 2.0], rates=[0.01, 0.06]))
    digitals = sj.Digital(strike=100.0, maturity=[0.0, 1.5, 0.3, 1.5], kind=[1, -1, 1, 1])
    check(sj.BlackScholes(sigma=0.2), market, digitals, paths=50_001, steps=3)


@pytest.mark.thorough
def test_intervals_cover_and_each_reduction_reduces():
    """Over 400 keys, a true 95% covers between 91.5% and 98% all but one time in five hundred."""
    model = sj.BlackScholes(sigma=0.2)
    contract = sj.Barrier(strike=100.0, maturity=1.0, barrier=80.0, knock="down-and-out")
    exact, spreads = sj.price(model, MARKET, contract), {}
    for name in ("plain", "antithetic", "control", "sobol"):
        options = {} if name == "plain" else {name: True}

        def run(key, options=options):
            return sj.estimate(
                model, MARKET, contract, engine=sj.MonteCarlo(key=key, paths=4096, steps=5, **options)
            )

        results = jax.lax.map(run, jax.random.split(KEY, 400))
        assert 0.915 <= np.mean(abs(results.price - exact) < 1.96 * results.error) <= 0.98, name
        spreads[name] = results.price.std()
        assert abs(results.price.mean() - exact) < 4 * spreads[name] / 20, name
    assert spreads["antithetic"] < 0.9 * spreads["plain"]
    assert max(spreads["control"], spreads["sobol"]) < 0.4 * spreads["plain"]


@pytest.mark.thorough
def test_sobol_points_with_more_steps_than_blocks():
    engine = sj.MonteCarlo(key=KEY, paths=2**16, steps=45, sobol=True, antithetic=True)
    result = sj.estimate(HESTON, MARKET, CALLS, engine=engine)
    assert_agrees(result, sj.price(HESTON, MARKET, CALLS))
    assert result.error[2] < 0.01
