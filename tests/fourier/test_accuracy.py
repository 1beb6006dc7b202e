import dataclasses

import jax
import mpmath
import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import poisson, skellam

import svjjax as sj
from tests.examples import CLASSIC, EXTENDED, MARKET
from tests.fourier import hard_cases
from tests.fourier.smiles import STRIKES, WIDTH, as_bates, options, smile
from tests.references import market_of, model_of, reference_rows

BOTH = pytest.mark.parametrize("engine", [sj.GaussLegendre(), sj.COS()], ids=["GaussLegendre", "COS"])
OTHERS = [
    sj.GaussLegendre(formula="lewis"),
    sj.GaussLegendre(formula="p1p2"),
    sj.GaussLegendre(formula="half-line"),
    sj.Strips(),
    sj.CarrMadan(),
    sj.CarrMadan(form="sinh"),
]
THESIS_MARKET = sj.Market(spot=100, rate=0.03)


@pytest.fixture(scope="module")
def fresh():
    rng = np.random.default_rng(2026)
    cases = [hard_cases.draw(rng) for _ in range(60)]
    return [(case, hard_cases.reference_calls(case)) for case in cases]


@BOTH
def test_published_values(engine):
    rows = [
        row for row in reference_rows("published") if row["style"] == "european" and row["model"] in CLASSIC
    ]
    assert len(rows) > 60
    for row in rows:
        value = smile(model_of(row), market_of(row), row["strike"], row["maturity"], row["kind"], engine)[0]
        assert abs(value - row["value"]) <= row["tolerance"], row["id"]


def test_broadie_and_kayas_simultaneous_jumps():
    """Broadie and Kaya (2006), SVCJ."""
    model = sj.SVJJ(
        v0=0.007569, kappa=3.46, theta=0.008, sigma_v=0.14, rho=-0.82, intensity=0.47,
        jump_mean=-0.08653876641723864, jump_std=0.0001, var_jump_mean=0.05, jump_rho=-0.38,
    )  # fmt: skip
    assert smile(model, sj.Market(spot=100, rate=0.0319), 100, 1.0)[0] == pytest.approx(6.8619, abs=4.8e-5)


@BOTH
def test_thesis_tables(engine):
    """Koimburi (2011): the COS columns of Tables 4 and 5, and Table 6 recomputed."""
    heston = sj.Heston(v0=0.1123, kappa=2.1689, theta=0.0936, sigma_v=0.3309, rho=-0.9535)
    bates = sj.Bates(
        v0=0.0889, kappa=3.4412, theta=0.1049, sigma_v=0.4529, rho=-0.7916,
        intensity=0.0837, jump_mean=0.0779, jump_std=0.072,
    )  # fmt: skip
    tables = [
        (heston, 0.5, 2e-3, [50.7997, 27.4149, 9.6619, 1.5554, 0.0517]),
        (heston, 1, 2e-3, [51.8121, 30.0684, 13.6899, 4.4072, 0.8577]),
        (heston, 5, 2e-3, [59.8640, 44.2983, 32.1744, 23.0455, 16.3251]),
        (heston, 10, 2e-3, [67.7230, 55.8851, 46.3521, 38.6454, 32.3821]),
        (bates, 0.5, 5e-5, [50.7900, 27.2729, 9.3355, 1.4585, 0.0811]),
        (bates, 1, 5e-5, [51.7772, 29.9745, 13.7086, 4.6635, 1.1380]),
        (bates, 5, 5e-5, [60.1294, 45.0359, 33.4258, 24.7070, 18.2403]),
        (bates, 10, 5e-5, [68.3096, 57.0262, 48.0212, 40.7598, 34.8426]),
    ]
    for model, maturity, tolerance, calls in tables:
        prices = smile(model, THESIS_MARKET, [50, 75, 100, 125, 150], maturity, engine=engine)
        np.testing.assert_allclose(prices, calls, rtol=0, atol=tolerance)


@BOTH
def test_fft_papers_table_recomputed(engine):
    model = sj.HestonKou(
        v0=0.16**2, kappa=0.3, theta=0.16**2 * 2, sigma_v=0.16 * 0.15, rho=-0.8,
        intensity=10, p_up=0.6, eta_up=40, eta_down=40,
    )  # fmt: skip
    table = {
        0.25: [11.6529, 7.6602, 4.5345, 2.4052, 1.1514, 0.5064],
        2: [22.5244, 19.4609, 16.6901, 14.2130, 12.0230, 10.1068],
    }
    for maturity, calls in table.items():
        prices = smile(model, sj.Market(spot=100, rate=0.05), range(90, 120, 5), maturity, engine=engine)
        np.testing.assert_allclose(prices, calls, rtol=0, atol=5e-5)


def test_default_engine_on_the_stress_cases():
    for case in reference_rows("stress"):
        assert hard_cases.errors(case, case["calls"])[0].max() < 1e-10, case


def test_default_engine_on_fresh_draws(fresh):
    for case, calls in fresh:
        assert hard_cases.errors(case, calls)[0].max() < 1e-11, case


@pytest.mark.thorough
def test_gradients_are_finite_on_the_stress_cases():
    total = jax.jit(jax.grad(lambda *inputs: sj.price(*inputs).sum(), argnums=(0, 1, 2)))
    for case in reference_rows("stress"):
        model = model_of(case)
        if case["model"] == "Kou":
            values = dict(vars(model))
            model = sj.HestonKou(v0=values.pop("sigma") ** 2, kappa=0, theta=0, sigma_v=0, rho=0, **values)
        model = model if "Kou" in case["model"] else as_bates(model)
        gradient = total(model, market_of(case), options(case["strikes"], case["maturity"]))
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient)), case


@pytest.mark.filterwarnings("ignore::svjjax.AccuracyWarning")
@pytest.mark.parametrize("engine", [sj.COS(), *OTHERS], ids=repr)
def test_error_estimates_are_honest(engine, fresh):
    for case, calls in fresh:
        if "Kou" not in case["model"]:
            true, estimated = hard_cases.errors(case, calls, engine, as_bates)
            assert (true <= np.maximum(estimated, 1e-10)).all(), case


@pytest.mark.parametrize("engine", [sj.COS(), *OTHERS], ids=repr)
def test_ordinary_inputs_agree_and_do_not_warn(engine):
    for name in ("BlackScholes", "Merton", "Heston", "Bates"):
        for maturity in (1 / 365, 0.1, 1, 10, 30):
            model = as_bates(CLASSIC[name])
            expected = smile(model, MARKET, STRIKES, maturity)
            np.testing.assert_allclose(
                smile(model, MARKET, STRIKES, maturity, engine=engine), expected, atol=1e-8
            )


def test_an_engine_out_of_its_depth_warns_and_says_what_to_use():
    model = sj.Heston(v0=1e-4, kappa=0.01, theta=0.0025, sigma_v=3, rho=0.95)
    with pytest.warns(sj.AccuracyWarning, match=r"COS estimates its error .* Use GaussLegendre\(\)"):
        smile(model, MARKET, STRIKES, 0.5, engine=sj.COS())


@pytest.mark.parametrize(("sigma", "jump_std"), [(0.2, 0.1), (0.02, 0.01), (0.05, 0.0), (0.0, 0.1)])
@pytest.mark.parametrize("intensity", [0.5, 40.0])
def test_merton_against_his_series(sigma, jump_std, intensity):
    """Jumps of nearly one size make the characteristic function die and come back."""
    model = sj.Merton(sigma=sigma, intensity=intensity, jump_mean=-0.2, jump_std=jump_std)
    count, growth = np.arange(200)[:, None], -0.2 + 0.5 * jump_std**2
    forward = 100 * np.exp(0.02 + count * growth - intensity * np.expm1(growth))
    total = np.sqrt(sigma**2 + count * jump_std**2) + 1e-300
    d1 = np.log(forward / STRIKES) / total + total / 2
    calls = poisson.pmf(count, intensity) * (forward * ndtr(d1) - STRIKES * ndtr(d1 - total))
    np.testing.assert_allclose(
        smile(model, MARKET, STRIKES, 1.0), np.exp(-0.03) * calls.sum(0), rtol=0, atol=1e-9
    )


@BOTH
@pytest.mark.parametrize("name", ["Merton", "Kou", "Heston", "Bates", "HestonKou"])
def test_parity_bounds_and_convexity(name, engine):
    rng, tried = np.random.default_rng(5), 0
    while tried < 15:
        if (case := hard_cases.draw(rng))["model"] != name or case["rate"] == 0:
            continue
        tried, model, market, maturity = tried + 1, model_of(case), market_of(case), case["maturity"]
        strikes = np.linspace(*sorted(rng.uniform(20, 250, 2)), WIDTH)
        calls, puts = (smile(model, market, strikes, maturity, kind, engine) for kind in ("call", "put"))
        discount, forward = market.discount(maturity), market.forward(maturity)
        np.testing.assert_allclose(calls - puts, discount * (forward - strikes), rtol=0, atol=1e-11)
        assert (puts >= 0).all() and (calls >= 0).all() and (calls <= discount * forward).all()
        assert (np.diff(calls) < 1e-9).all() and (np.diff(calls, 2) > -1e-8).all()


def _exact_wing(model, k, maturity):
    """The undiscounted out-of-the-money price over the forward, on the best line, in 40 digits."""
    v0, kappa, theta, sigma_v, rho = map(mpmath.mpf, vars(model).values())

    def integrand(z):
        b = kappa - rho * sigma_v * z
        d = mpmath.sqrt(b * b - sigma_v**2 * z * (z - 1))
        g, decay = (b - d) / (b + d), mpmath.exp(-d * maturity)
        drift = kappa * theta * ((b - d) * maturity - 2 * mpmath.log((1 - g * decay) / (1 - g)))
        exponent = (drift + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / sigma_v**2
        return mpmath.exp(exponent + (1 - z) * k) / (z * (z - 1))

    lines = 0.5 + np.sign(k) * np.geomspace(0.6, 2e4, 300)
    with np.errstate(all="ignore"):
        moments = np.asarray(sj.characteristic_function(model, -1j * lines, maturity)).real
    line = min(lines[np.isfinite(moments)], key=lambda line: abs(integrand(mpmath.mpf(line))))
    cuts = [0, *(abs(line) * 2.0 ** np.arange(-8, 7, 0.5))]
    return float(
        mpmath.quad(lambda u: integrand(line + 1j * u).real, cuts, method="gauss-legendre", maxdegree=4)
        / mpmath.pi
    )


@pytest.mark.parametrize("maturity", [1 / 365, 30.0])
def test_far_wings_keep_relative_accuracy(maturity):
    model, market = CLASSIC["Heston"], sj.Market(spot=1.0, rate=0.0)
    for deviations, kind in ((-8, "put"), (8, "call"), (13, "call")):
        k = deviations * 0.23 * maturity**0.5
        with mpmath.workdps(40):
            expected = _exact_wing(model, k, maturity)
        assert smile(model, market, np.exp(k), maturity, kind)[0] == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("maturity", [1 / 365, 30.0])
@pytest.mark.parametrize(
    "model",
    [
        CLASSIC["Heston"],
        dataclasses.replace(CLASSIC["Heston"], sigma_v=1.0, rho=-0.95),
        CLASSIC["Bates"],
        CLASSIC["HestonKou"],
    ],
    ids=lambda model: type(model).__name__,
)
def test_implied_vols_are_smooth_out_to_eight_deviations(model, maturity):
    for centre, kind in ((-8, "put"), (-4, "put"), (4, "call"), (8, "call")):
        deviations = centre + np.linspace(-0.01, 0.01, WIDTH)
        contract = options(
            MARKET.forward(maturity) * np.exp(deviations * (0.05 * maturity) ** 0.5), maturity, kind
        )
        vols = np.asarray(sj.implied_vol(sj.price(model, MARKET, contract), MARKET, contract))
        assert vols.min() > 0.03 and abs(np.diff(vols, 4)).max() < 1e-9


@pytest.mark.thorough
def test_piecewise_parameters_price_as_quantlib_does():
    import QuantLib as ql

    model, today = EXTENDED["PiecewiseHeston"], ql.Settings.instance().evaluationDate

    def by_period(values):
        parameter = ql.PiecewiseConstantParameter(list(model.times), ql.NoConstraint())
        for n, value in enumerate(values):
            parameter.setParam(n, float(value))
        return parameter

    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.03, 0.01)
    ]
    periods = map(by_period, (model.theta, model.kappa, model.sigma_v, model.rho))
    spot, grid = ql.QuoteHandle(ql.SimpleQuote(100)), ql.TimeGrid([*model.times, 2.0])
    engine = ql.AnalyticPTDHestonEngine(
        ql.PiecewiseTimeDependentHestonModel(*curves, spot, model.v0, *periods, grid)
    )
    for strike, price in zip(STRIKES, smile(model, MARKET, STRIKES, 1.0), strict=True):
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + 365)
        )
        option.setPricingEngine(engine)
        assert price == pytest.approx(option.NPV(), abs=1e-7)


class TwoSizes(sj.Jumps):
    size: float = sj.parameter(low=0.0, bounds=(0.0, 1.0), typical=(0.05, 0.2))

    def mgf(self, z):
        return jax.numpy.cosh(self.size * z)


class TwoSizeModel(sj.BlackScholes, jumps=TwoSizes):
    pass


@pytest.mark.thorough
def test_a_users_law_whose_transform_dies_and_comes_back():
    model, net = TwoSizeModel(sigma=0.01, intensity=60.0, size=0.1), np.arange(-120, 121)[:, None]
    forward = 100 * np.exp(0.02 + 0.1 * net - 60 * (np.cosh(0.1) - 1))
    d1 = np.log(forward / STRIKES) / 0.01 + 0.005
    calls = skellam.pmf(net, 30, 30) * (forward * ndtr(d1) - STRIKES * ndtr(d1 - 0.01))
    for engine in (None, sj.COS()):
        prices = smile(model, MARKET, STRIKES, 1.0, engine=engine)
        np.testing.assert_allclose(prices, np.exp(-0.03) * calls.sum(0), rtol=0, atol=1e-9)


def test_jumps_that_are_switched_off_leave_a_slow_tail_alone():
    heston = sj.Heston(v0=3.4e-5, kappa=0.0, theta=0.0, sigma_v=15.0, rho=0.9)
    bates = sj.Bates(**vars(heston), intensity=0.0, jump_mean=-0.6, jump_std=0.3)
    strikes = MARKET.forward(40.0) * np.exp(np.linspace(-0.003, 0.003, WIDTH))
    np.testing.assert_allclose(
        *(smile(m, MARKET, strikes, 40.0) for m in (bates, heston)), rtol=0, atol=1e-10
    )
