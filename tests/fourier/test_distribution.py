import dataclasses

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, simpson
from scipy.stats import norm

import svjjax as sj
from tests.examples import CLASSIC, EXTENDED, MARKET
from tests.fourier.smiles import STRIKES, smile

MERTON, HESTON = CLASSIC["Merton"], CLASSIC["Heston"]
GRID = np.linspace(-3.0, 7.5, 2101)


@pytest.mark.thorough
def test_density_distribution_and_cumulants_agree():
    density = np.asarray(sj.density(HESTON, MARKET, GRID, 0.5))
    assert (density >= 0).all()
    assert simpson(density, x=GRID) == pytest.approx(1, abs=1e-10)
    assert simpson(density * np.exp(GRID), x=GRID) == pytest.approx(100 * np.exp(0.01), rel=1e-10)
    np.testing.assert_allclose(
        sj.cdf(HESTON, MARKET, GRID, 0.5), cumulative_simpson(density, x=GRID, initial=0), atol=1e-6
    )

    mean = simpson(density * GRID, x=GRID)
    second, third, fourth = (simpson(density * (GRID - mean) ** n, x=GRID) for n in (2, 3, 4))
    np.testing.assert_allclose(
        sj.cumulants(HESTON, MARKET, 0.5), [mean, second, third, fourth - 3 * second**2], rtol=1e-7
    )


@pytest.mark.thorough
def test_mertons_cumulants():
    count, m, s = 0.8 * 2, -0.12, 0.15
    drift = np.log(100) + 0.04 - 0.04 - count * np.expm1(m + s * s / 2)
    expected = [drift + count * m, 0.08 + count * (m * m + s * s), count * (m**3 + 3 * m * s * s)]
    np.testing.assert_allclose(sj.cumulants(MERTON, MARKET, 2.0, count=3), expected, rtol=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize("engine", [None, sj.COS(), sj.GaussLegendre(formula="p1p2")], ids=repr)
@pytest.mark.parametrize(("pays", "sign"), [("cash", -1), ("asset", 1)])
def test_digitals_against_black_scholes(engine, pays, sign):
    kind, maturity = np.array([[1], [-1]]), np.array([0.0, 0.8])[:, None, None]
    digitals = sj.Digital(strike=STRIKES, maturity=maturity, kind=kind, pays=pays)
    expired, live = sj.price(CLASSIC["BlackScholes"], MARKET, digitals, engine=engine)
    total = 0.25 * 0.8**0.5
    chance = norm.cdf(kind * ((np.log(100 / STRIKES) + 0.016) / total + sign * total / 2))
    unit, today = (np.exp(-0.024), 1) if pays == "cash" else (100 * np.exp(-0.008), 100)
    np.testing.assert_allclose(live, unit * chance, rtol=0, atol=1e-10 * unit)
    np.testing.assert_array_equal(expired, today * (kind * (100 - STRIKES) > 0))


@pytest.mark.thorough
def test_forward_starts():
    ratios = STRIKES / 100
    contract = sj.ForwardStart(strike=ratios, start=np.array([[0.0], [1.0], [1.5]]), maturity=1.5)
    now, later, at_expiry = sj.price(HESTON, MARKET, contract)
    np.testing.assert_allclose(now, smile(HESTON, MARKET, STRIKES, 1.5), atol=1e-10)
    np.testing.assert_allclose(at_expiry, 100 * np.exp(-0.015) * np.maximum(1 - ratios, 0), atol=1e-12)

    # With the stock as numeraire, the variance at the start is a scaled non-central chi-square.
    from scipy.stats import ncx2

    kappa = HESTON.kappa - HESTON.rho * HESTON.sigma_v
    unit = HESTON.sigma_v**2 * -np.expm1(-kappa) / (4 * kappa)
    law = ncx2(
        4 * HESTON.kappa * HESTON.theta / HESTON.sigma_v**2, HESTON.v0 * np.exp(-kappa) / unit, scale=unit
    )
    log_variances = np.arange(-45, 0.6, 0.25)
    weights = 0.25 * law.pdf(np.exp(log_variances)) * np.exp(log_variances)
    calls = [smile(dataclasses.replace(HESTON, v0=v), MARKET, STRIKES, 0.5) for v in np.exp(log_variances)]
    np.testing.assert_allclose(later, np.exp(-0.01) * weights @ calls, atol=1e-8)


@pytest.mark.thorough
def test_variance_swap_strikes():
    def mean(today, kappa, theta):
        return theta + (today - theta) * -np.expm1(-2 * kappa) / (2 * kappa)

    square = 0.12**2 + 0.15**2
    heston, tilt = mean(0.05, 1.5, 0.07), -0.6 * 0.08
    expected = {
        "Bates": heston + 0.8 * square,
        "Kou": 0.04 + 2 * (0.3 * 2 / 25**2 + 0.7 * 2 / 8**2),
        "BatesStochasticIntensity": heston + mean(0.8, 2.0, 2.5) * square,
        "SVJJ": mean(0.05, 1.5, 0.07 + 0.8 * 0.08 / 1.5) + 0.8 * ((tilt - 0.12) ** 2 + 0.15**2 + tilt**2),
    }
    for name, strike in expected.items():
        assert sj.variance_swap_strike((CLASSIC | EXTENDED)[name], 2.0) == pytest.approx(strike, rel=1e-12), (
            name
        )
    jumps = 0.25 * 2 * 0.005 + 0.35 * 0.3 * 0.13 + 1.4 * 0.02
    strikes = [sj.variance_swap_strike(EXTENDED[name], 2.0) for name in ("PiecewiseBates", "PiecewiseHeston")]
    assert strikes[0] - strikes[1] == pytest.approx(jumps / 2, rel=1e-10)
