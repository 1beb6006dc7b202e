import jax
import numpy as np
import pytest
import QuantLib as ql

import svjjax as sj
from svjjax._pricing.pieces import estimate_in_pieces
from tests.monte_carlo.common import HESTON, KEY, KNOCKS, MARKET, SMOOTH, assert_agrees, assert_within
from tests.references import market_of, model_of, reference_rows

BLACK_SCHOLES = sj.BlackScholes(sigma=0.25)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["Heston", "Bates"])
def test_the_thesis_tables(name):
    rows = [row for row in reference_rows("barriers") if row["model"] == name]
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    job = model_of(rows[0]), market_of(rows[0])
    contract = sj.Barrier(
        strike=6689.95, maturity=1.0, barrier=column["barrier"], knock=column["knock"], monitoring=252
    )
    engine = sj.MonteCarlo(key=KEY, paths=300_000, steps=252)
    result = sj.estimate(*job, contract, engine=engine)
    assert_within(result.price, np.hypot(result.error, column["stderr"]), column["value"])
    np.testing.assert_allclose(result.price[::2] + result.price[1::2], result.price[:2].sum(), rtol=1e-12)
    if name == "Heston":
        hits = sj.hit_probability(*job, contract, engine=engine)
        # The reference has 16 million paths and four decimals.
        assert_within(hits.price, 1.01 * hits.error, column["hit_probability"], bias=5e-5)


def quantlib_price(knock, barrier, kind, steps, heston=SMOOTH):
    today = ql.Settings.instance().evaluationDate
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.03, 0.01)
    )
    process = ql.HestonProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(100)), *heston.values())
    option = ql.BarrierOption(
        knock, barrier, 0, ql.PlainVanillaPayoff(kind, 100), ql.EuropeanExercise(today + 365)
    )
    option.setPricingEngine(ql.FdHestonBarrierEngine(ql.HestonModel(process), steps, 300, 80))
    return option.NPV()


@pytest.mark.thorough
def test_continuous_heston_barriers_against_extrapolated_finite_differences():
    cases = [(ql.Barrier.DownOut, 90, 1), (ql.Barrier.UpOut, 125, 1), (ql.Barrier.DownOut, 75, -1)]
    expected = [2 * quantlib_price(*case, 100) - quantlib_price(*case, 50) for case in cases]
    knocks = ["down-and-out", "up-and-out", "down-and-out"]
    contract = sj.Barrier(strike=100, maturity=1, barrier=[90, 125, 75], kind=[1, 1, -1], knock=knocks)
    engine = sj.MonteCarlo(key=KEY, paths=300_000, steps=50)
    assert_agrees(sj.estimate(HESTON, MARKET, contract, engine=engine), expected)


@pytest.mark.thorough
def test_continuous_barriers_allow_for_a_gaussian_volatilitys_correlation():
    """With theta = 0 the squared volatility is Heston's variance."""
    model = sj.SchobelZhu(sigma=0.3, kappa=0.2, theta=0.0, sigma_v=0.12, rho=-0.8)
    heston = {"v0": 0.3**2, "kappa": 0.4, "theta": 0.12**2 / 0.4, "sigma_v": 0.24, "rho": -0.8}
    coarse, fine = (quantlib_price(ql.Barrier.UpOut, 125, 1, steps, heston) for steps in (50, 100))
    contract = sj.Barrier(strike=100, maturity=1, barrier=125, knock="up-and-out")
    engine = sj.MonteCarlo(key=KEY, paths=600_000, steps=12)
    assert_agrees(sj.estimate(model, MARKET, contract, engine=engine), 2 * fine - coarse)


def test_all_eight_with_rebates_and_spots_past_the_barrier():
    levels = np.array([80.0, 99.8, 100.0, 100.2, 120.0])[:, None]
    contract = sj.Barrier(
        strike=[[[95.0]], [[105.0]]],
        kind=[[[1]], [[-1]]],
        maturity=1.0,
        barrier=levels,
        knock=KNOCKS,
        rebate=3.0,
    )
    market, engine = sj.Market(spot=100.0, rate=0.08), sj.MonteCarlo(key=KEY, paths=100_000, steps=1)
    done = []
    result = estimate_in_pieces(BLACK_SCHOLES, market, contract, engine, done.append)
    # A rebate is paid in the middle of the step that hits.
    assert_agrees(result, sj.price(BLACK_SCHOLES, market, contract), bias=3 * 0.08 / 128)
    np.testing.assert_allclose(result.price[:, 2:, 0], 3, rtol=1e-13)
    np.testing.assert_allclose(result.price[:, :3, 2], 3, rtol=1e-13)
    np.testing.assert_allclose(
        result.price, sj.price(BLACK_SCHOLES, market, contract, engine=engine), rtol=1e-12
    )
    assert len(done) > 1
    assert sum(done) == engine.paths


@pytest.mark.thorough
def test_a_traced_rebate_walks_the_same_paths():
    engine = sj.MonteCarlo(key=KEY, paths=1000, steps=3)

    def price(rebate):
        contract = sj.Barrier(strike=100.0, maturity=1.0, barrier=90.0, knock="down-and-out", rebate=rebate)
        return sj.price(BLACK_SCHOLES, MARKET, contract, engine=engine)

    traced = jax.jit(price)
    for rebate in (0.0, 2.0):
        np.testing.assert_allclose(traced(rebate), price(rebate), rtol=1e-10)


@pytest.mark.thorough
def test_double_barriers_with_rebates():
    terms = {
        "strike": 100,
        "maturity": 1,
        "lower": [60, 85, 98, 101],
        "upper": [160, 125, 101, 120],
        "rebate": 2,
    }
    contract = sj.DoubleBarrier(**terms, knock="out")
    result = sj.estimate(BLACK_SCHOLES, MARKET, contract, engine=sj.MonteCarlo(key=KEY, steps=1))
    assert_agrees(result, sj.price(BLACK_SCHOLES, MARKET, contract), bias=2 * 0.03 / 128)


@pytest.mark.thorough
def test_uneven_dates_against_quadrature():
    """A knock-out put with a rebate, by carrying the density from one date to the next."""
    dates, level, rate = [0.1, 0.15, 0.7], np.log(0.92), 0.1
    width = 1e-3
    grid = level + width * (np.arange(-1500, 1500) + 0.5)
    points, mass, expected = np.zeros(1), np.ones(1), 0.0
    for start, end in zip([0, *dates], [*dates, 1], strict=True):
        variance = 0.25**2 * (end - start)
        moves = grid[:, None] - points - rate * (end - start) + variance / 2
        points, mass = (
            grid,
            width * np.exp(-(moves**2) / (2 * variance)) @ mass / np.sqrt(2 * np.pi * variance),
        )
        if end < 1:
            expected, mass = (
                expected + 20 * np.exp(-rate * end) * mass[grid < level].sum(),
                mass * (grid > level),
            )
    expected += np.exp(-rate) * mass @ np.maximum(105 - 100 * np.exp(grid), 0)
    contract = sj.Barrier(
        strike=105, maturity=1, barrier=92, knock="down-and-out", kind="put", monitoring=dates, rebate=20
    )
    engine = sj.MonteCarlo(key=KEY, paths=400_000, steps=7)
    assert_agrees(
        sj.estimate(BLACK_SCHOLES, sj.Market(spot=100, rate=rate), contract, engine=engine), expected
    )
