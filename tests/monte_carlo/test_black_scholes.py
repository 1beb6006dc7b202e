import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate

import svjjax as sj
from svjjax._engines.black_scholes.tree import boyle_lau_steps
from tests.monte_carlo.common import HESTON, KNOCKS, MARKET
from tests.references import reference_rows

MODEL = sj.BlackScholes(sigma=0.25)
HAUG_MARKET = sj.Market(spot=100.0, rate=0.08, dividend=0.04)
# Haug (1998), page 72: calls struck at 90, with a rebate of 3.
HAUG = sj.Barrier(strike=90.0, maturity=0.5, barrier=[95.0, 95.0, 105.0, 105.0], knock=KNOCKS, rebate=3.0)
HAUG_VALUES = [9.0246, 7.7627, 2.6789, 14.1112]


def test_the_closed_form_is_the_default_and_the_tree_agrees():
    np.testing.assert_allclose(sj.price(MODEL, HAUG_MARKET, HAUG), HAUG_VALUES, atol=1e-4)
    tree = sj.estimate(MODEL, HAUG_MARKET, HAUG, engine=sj.BinomialTree())
    np.testing.assert_allclose(tree.price, HAUG_VALUES, atol=2e-3)
    assert (abs(tree.price - np.array(HAUG_VALUES)) < tree.error + 1e-4).all()


@pytest.mark.parametrize("sigma", [0.25, 0.3])
def test_all_of_haugs_rows(sigma):
    rows = [
        r
        for r in reference_rows("published")
        if r["id"].startswith("haug") and r["params"] == {"sigma": sigma}
    ]
    assert len(rows) == 36
    names = ("strike", "maturity", "barrier", "knock", "kind", "rebate")
    contract = sj.Barrier(**{name: [row[name] for row in rows] for name in names})
    prices = sj.price(sj.BlackScholes(sigma=sigma), HAUG_MARKET, contract)
    np.testing.assert_allclose(prices, [row["value"] for row in rows], atol=1e-4)


def test_boyle_lau_counts_are_the_largest_that_fit():
    counts = [int((m * 0.25 / 0.05) ** 2 * 0.971) for m in range(1, 20)]
    for most in (30, 96, 97, 1000):
        assert boyle_lau_steps(most, 0.25 * 0.971**0.5, 0.05) == max(n for n in counts if n <= most)


def test_double_barriers_against_quantlib():
    today = ql.Settings.instance().evaluationDate

    def curve(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))

    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), curve(0.01), curve(0.03), vol)
    lower, upper, kind, expected = [50, 80, 90], [150, 130, 110], [1, -1, 1], []
    for low, high, sign in zip(lower, upper, kind, strict=True):
        payoff, exercise = ql.PlainVanillaPayoff(sign, 100), ql.EuropeanExercise(today + 365)
        option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, low, high, 0, payoff, exercise)
        option.setPricingEngine(ql.AnalyticDoubleBarrierEngine(process, 20))
        expected.append(option.NPV())
    contract = sj.DoubleBarrier(strike=100, maturity=1, lower=lower, upper=upper, kind=kind, knock="out")
    np.testing.assert_allclose(sj.price(MODEL, MARKET, contract), expected, atol=1e-10)


@pytest.mark.parametrize(("rate", "dividend"), [(-0.05, -0.08125), (-0.02, 0.1), (0.0, -0.03125), (0.3, 0.0)])
def test_the_rebate_at_the_hit_against_quadrature(rate, dividend):
    """The first case makes the textbook formula's square root imaginary."""
    drift, level = rate - dividend - 0.25**2 / 2, np.log(1.2)

    def discounted_density(t):
        return (
            level
            / np.sqrt(2 * np.pi * 0.25**2 * t**3)
            * np.exp(-((level - drift * t) ** 2) / (0.125 * t) - rate * t)
        )

    contract = sj.Barrier(strike=200.0, maturity=5.0, barrier=120.0, knock="up-and-out", rebate=1.0)
    price = sj.price(MODEL, sj.Market(spot=100.0, rate=rate, dividend=dividend), contract)
    assert float(price) == pytest.approx(integrate.quad(discounted_density, 0, 5, epsabs=1e-13)[0], abs=1e-11)


@pytest.mark.thorough
@pytest.mark.parametrize("sigma", [0.0, 1e-4, 0.2, 3.0])
def test_random_barriers_keep_their_bounds_and_parity(sigma):
    random, model = np.random.default_rng(0), sj.BlackScholes(sigma=sigma)
    market = sj.Market(spot=100.0, rate=random.uniform(-0.05, 0.2, 500), dividend=0.02)
    terms = {"strike": random.uniform(50, 200, 500), "kind": random.choice([-1, 1], 500)}
    terms["maturity"] = random.choice([0, 1e-3, 1, 30], 500)
    contract = sj.Barrier(**terms, barrier=random.uniform(50, 200, 500), knock=np.array(KNOCKS)[:, None])
    prices = sj.price(model, market, contract)
    vanilla = sj.price(model, market, sj.European(**terms), engine=sj.ClosedForm())
    assert (prices >= 0).all()
    np.testing.assert_allclose(prices[::2] + prices[1::2], [vanilla, vanilla], atol=1e-9)
    assert (prices[0][contract.barrier >= 100] == 0).all()


@pytest.mark.thorough
def test_the_gradient_against_finite_differences():
    def total(x):
        market = sj.Market(spot=x[0], rate=x[1], dividend=0.04)
        return sj.price(sj.BlackScholes(sigma=x[2]), market, HAUG).sum()

    point = np.array([100.0, 0.08, 0.25])
    expected = [(total(point + step) - total(point - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(jax.grad(total)(point), expected, rtol=1e-6)


def test_refusals_name_an_engine_that_can():
    with pytest.raises(ValueError, match=r"constant volatility.*MonteCarlo"):
        sj.price(HESTON, MARKET, HAUG, engine=sj.ClosedForm())
    daily = sj.Barrier(strike=100, maturity=1, barrier=90, knock="down-and-out", monitoring=252)
    with pytest.raises(ValueError, match=r"only under continuous monitoring.*MonteCarlo"):
        sj.price(MODEL, MARKET, daily, engine=sj.BinomialTree())
    with pytest.raises(ValueError, match=r"no Greeks.*ClosedForm"):
        sj.greeks(MODEL, HAUG_MARKET, HAUG, engine=sj.BinomialTree())
