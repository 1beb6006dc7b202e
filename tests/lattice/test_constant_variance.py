"""Black-Scholes and jump diffusions, where independent answers are cheap."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import svjjax as sj
from svjjax._market import accrued
from tests.lattice.cases import MILD, PAID_TOO_LATE, american, european, market, tree, wide

BLACK_SCHOLES = sj.BlackScholes(sigma=0.2)


def flat(rate):
    return sj.Curve(times=[0.3, 0.7], rates=[rate, rate])


def on_curves(spot, rate, dividend, maturity=1.0, kind=-1.0):
    option = sj.American(strike=100.0, maturity=maturity, kind=kind)
    return sj.price(BLACK_SCHOLES, market(spot, rate, dividend, cash_dividends=PAID_TOO_LATE), option)


def black(spot, strike, rate, time, sigma=0.2):
    d = (np.log(spot / strike) + (rate + sigma**2 / 2) * time) / (sigma * time**0.5)
    return spot * stats.norm.cdf(d) - strike * np.exp(-rate * time) * stats.norm.cdf(d - sigma * time**0.5)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("rate", "dividend", "kind", "spot"),
    [
        (sj.Curve(times=[0.3, 0.7], rates=[-0.02, 0.05]), flat(0.01), -1.0, 90.0),
        (flat(0.03), sj.Curve(times=[0.3, 0.7], rates=[0.1, 0.03]), 1.0, 115.0),
        (flat(-0.01), flat(-0.04), -1.0, 80.0),
        (flat(-0.01), flat(-0.04), -1.0, 22.0),
    ],
    ids=["rate curve", "dividend curve", "above two boundaries", "below two boundaries"],
)
def test_curves_and_negative_rates_against_a_tree(rate, dividend, kind, spot):
    expected = tree(
        0.2, spot, 100, kind, lambda t: [np.asarray(accrued(c, t)) for c in (rate, dividend)], 1.0
    )
    found = on_curves(spot, rate, dividend, kind=kind)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3)


def merton_greeks(spot, strike, maturity, kind, *, sigma=0.2, intensity=0.0, cash=PAID_TOO_LATE):
    model = sj.Merton(sigma=sigma, intensity=intensity, jump_mean=-0.9, jump_std=0.45)
    option = sj.American(strike=strike, maturity=maturity, kind=kind)
    return sj.greeks(model, market(spot, dividend=0.0, cash_dividends=cash), option)


@pytest.mark.parametrize(
    ("strike", "maturity", "surkov"), [(100.0, 0.25, 3.2412435), (95.0, 0.75, 4.537366137)]
)
def test_surkov(strike, maturity, surkov):
    """Surkov's 2009 thesis, tables C.5 and C.10."""
    found = merton_greeks(100, strike, maturity, "put", sigma=0.15, intensity=0.1)
    np.testing.assert_allclose(found.price, surkov, rtol=0, atol=3e-4)


def test_volga_sees_the_boundary_move():
    """Differentiating the induction twice would miss that.

    The figures are second differences of QuantLib 1.44's QdFpAmericanEngine, with its high-precision scheme.
    """
    quantlib = {
        0.19: [140.709, 50.639, 14.341, 15.178, 38.671, 72.641, 107.669, 137.338, 158.106],
        0.20: [112.501, 40.964, 11.890, 13.003, 33.277, 63.163, 95.010, 123.334, 144.810],
        0.21: [91.206, 33.495, 9.892, 11.160, 28.771, 55.148, 84.039, 110.769, 132.296],
    }
    down, base, up = (merton_greeks(np.linspace(90, 120, 9), 100.0, 1.0, "put", sigma=s) for s in quantlib)
    np.testing.assert_allclose(base.vega, (up.price - down.price) / 0.02, rtol=2e-3)
    for found, expected in zip((down, base, up), quantlib.values(), strict=True):
        np.testing.assert_allclose(found.volga, expected, rtol=0, atol=0.005 * max(expected))


class TwoSizes(sj.Jumps):
    """A law with no density, known only by its moment function."""

    size: float = sj.parameter(bounds=(0, 1), typical=(0.05, 0.2))

    def mgf(self, z):
        return 0.3 * jnp.exp(z * self.size) + 0.7 * jnp.exp(-2 * z * self.size)


class WithTwoSizes(sj.BlackScholes, jumps=TwoSizes):
    pass


@pytest.mark.thorough
def test_a_users_jump_law_against_a_sum_over_jump_counts():
    model, strikes = WithTwoSizes(sigma=0.2, intensity=1.5, size=0.1), np.linspace(60, 150, 9)
    up, down = np.ogrid[:20, :25]
    chance = stats.poisson.pmf(up, 0.45) * stats.poisson.pmf(down, 1.05)
    growth = np.exp(0.1 * up - 0.2 * down)
    expected = [(chance * black(100 * growth / (chance * growth).sum(), k, 0.05, 1.0)).sum() for k in strikes]
    found = sj.estimate(model, market(dividend=0.0), european(strikes, kind="call"), engine=sj.Lattice())
    assert np.all(abs(found.price - np.array(expected)) <= found.error)
    assert found.error.max() < 1e-3


@pytest.mark.parametrize("style", [pytest.param(sj.European, marks=pytest.mark.thorough), sj.American])
def test_a_call_with_one_cash_dividend_against_quadrature(style):
    def expected(spot, ex_date=0.6, maturity=1.0):
        def integrand(z):
            before = spot * np.exp((0.05 - 0.02) * ex_date + 0.2 * ex_date**0.5 * z)
            held = black(before - 5, 100, 0.05, maturity - ex_date)
            return stats.norm.pdf(z) * (np.maximum(held, before - 100) if style is sj.American else held)

        grid = np.linspace(-9, 9, 40_001)
        return np.exp(-0.05 * ex_date) * integrate.trapezoid(integrand(grid), grid)

    spots = np.linspace(70, 140, 9)
    # The second is after maturity.
    conditions = market(
        spots, dividend=0.0, cash_dividends=sj.CashDividends(times=[0.6, 1.5], amounts=[5, 4])
    )
    call = style(strike=100.0, maturity=1.0)
    if style is sj.American:
        found = merton_greeks(spots, 100.0, 1.0, "call", cash=conditions.cash_dividends)
        theta = [(expected(s, 0.599, 0.999) - expected(s, 0.601, 1.001)) / 0.002 for s in spots]
        np.testing.assert_allclose(found.theta, theta, rtol=0, atol=1e-3)
    else:
        found = sj.estimate(BLACK_SCHOLES, conditions, call)
        put = sj.price(BLACK_SCHOLES, conditions, style(strike=100.0, maturity=1.0, kind="put"))
        parity = conditions.discount(1.0) * (conditions.forward(1.0) - 100)
        np.testing.assert_allclose(found.price - put, parity, rtol=0, atol=1e-4)
    np.testing.assert_allclose(found.price, [expected(s) for s in spots], rtol=0, atol=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize(("kind", "quantlib"), [("call", [15.64614, 4.40666]), ("put", [5.14171, 14.10566])])
def test_cash_dividends_under_heston_against_quantlib(kind, quantlib):
    """FdHestonVanillaEngine, extrapolated as in test_early_exercise.py."""
    conditions = sj.Market(
        spot=100.0, rate=0.05, cash_dividends=sj.CashDividends(times=[0.4, 0.8], amounts=[2, 3])
    )
    np.testing.assert_allclose(
        sj.price(MILD, conditions, american([90, 110], kind=kind)), wide(quantlib), rtol=0, atol=2e-3
    )


@pytest.mark.thorough
def test_geske_johnson_is_within_its_error():
    for rate, maturity in [(0.05, 0.25), (0.05, 1.0), (0.02, 2.0)]:
        inputs = (
            BLACK_SCHOLES,
            market(np.linspace(75, 135, 9), flat(rate), flat(0.0)),
            american(100, maturity),
        )
        quick, exact = (
            sj.estimate(*inputs, engine=sj.GeskeJohnson()),
            on_curves(inputs[1].spot, flat(rate), flat(0.0), maturity),
        )
        assert np.all(abs(quick.price - exact) <= quick.error)
        assert abs(quick.price - exact).max() < 0.1


@pytest.mark.thorough
def test_geske_johnson_under_heston():
    quick = sj.estimate(MILD, market(), american([90, 100, 115]), engine=sj.GeskeJohnson())
    assert np.all(abs(quick.price - wide([4.21538, 7.33367, 15.78836])) <= quick.error)
    assert quick.error.max() < 1


def test_the_boundary_is_where_the_price_leaves_the_payoff():
    for rate, dividend in [(0.05, 0.0), (-0.01, -0.04)]:
        conditions = sj.Market(spot=100.0, rate=rate, dividend=dividend)
        found = sj.exercise_boundary(
            BLACK_SCHOLES, conditions, sj.American(strike=100.0, maturity=1.0, kind="put")
        )
        assert np.all(np.diff(found.spot) > 0)
        assert found.times[0] == 0
        near, far = found.spot[0], found.limit[0]
        assert (far > 20) if rate < 0 else (far == 0)
        spots = wide([0.99 * near, max(1.03 * far, 10), 1.01 * near, 0.95 * far or 1.02 * near])
        prices = on_curves(spots, flat(rate), flat(dividend))
        assert list(prices[:4] > 100 - spots[:4]) == [False, False, True, True]


def test_boundary_plots():
    from matplotlib.figure import Figure

    from svjjax.plot._boundary import exercise_boundary

    conditions = sj.Market(spot=100.0, rate=0.05)
    put, call = (sj.American(strike=100.0, maturity=1.0, kind=kind) for kind in ("put", "call"))
    (axes,) = exercise_boundary(BLACK_SCHOLES, conditions, put, figure=Figure()).axes
    np.testing.assert_array_equal(
        axes.lines[0].get_ydata(), sj.exercise_boundary(BLACK_SCHOLES, conditions, put).spot
    )
    (axes,) = exercise_boundary(BLACK_SCHOLES, conditions, call, figure=Figure()).axes
    assert "never" in axes.texts[0].get_text()


@pytest.mark.thorough
def test_reverse_mode_under_vmap_in_float32():
    def put(sigma, spot):
        conditions = sj.Market(
            spot=spot,
            rate=0.05,
            cash_dividends=sj.CashDividends(times=np.float32([2]), amounts=np.float32([1])),
        )
        return sj.price(
            sj.BlackScholes(sigma=sigma), conditions, sj.American(strike=100.0, maturity=1.0, kind="put")
        )

    sigmas = jnp.array([0.195, 0.2, 0.205, -0.2], jnp.float32)
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        prices, vegas = jax.jit(jax.vmap(jax.value_and_grad(put), (0, None)))(sigmas, jnp.float32(100))
    assert prices.dtype == vegas.dtype == jnp.float32
    assert float(prices[1]) == pytest.approx(
        tree(0.2, 100, 100, -1, lambda t: (0.05 * t, 0 * t), 1.0), abs=2e-3
    )
    assert float(vegas[1]) == pytest.approx(float(prices[2] - prices[0]) / 0.01, rel=5e-3)
    assert np.isnan(prices[3])
    assert np.isnan(vegas[3])
