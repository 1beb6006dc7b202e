"""The surface that the engines are compared on, and every peer's way to price it."""

import foureng
import numpy as np
import pyfeng
import QuantLib as ql

import svjjax as sj
from benchmarks import peers
from tests.fourier.hard_cases import reference_calls

PARAMETERS = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma_v": 0.6, "rho": -0.7}
RATE, DIVIDEND = 0.03, 0.01
MODEL, MARKET = sj.Heston(**PARAMETERS), sj.Market(spot=100.0, rate=RATE, dividend=DIVIDEND)
DAYS = np.array([7, 14, 30, 61, 91, 182, 365, 730, 1095, 1825])[:, None]
# Three standard deviations to each side of the spot.
STRIKES = 100 * np.exp(np.linspace(-3, 3, 100) * 0.2 * np.sqrt(DAYS / 365))
CALLS = sj.European(strike=STRIKES, maturity=DAYS / 365)
SMILES = list(zip(DAYS[:, 0] / 365, STRIKES, strict=True))


def reference():
    case = {"params": PARAMETERS, "spot": 100.0, "rate": RATE, "dividend": DIVIDEND}
    return np.array([reference_calls(case | {"maturity": t, "strikes": k}) for t, k in SMILES])


def quantlib_setups():
    """(family, setting, call) for each of QuantLib's Heston engines, from coarse to fine."""
    model = peers.heston_model(
        MODEL, ql.SimpleQuote(100.0), peers.flat_curve(RATE), peers.flat_curve(DIVIDEND)
    )
    analytic, laguerre = ql.AnalyticHestonEngine, ql.FourierIntegration.gaussLaguerre
    engines = [("exponential fitting", "", ql.ExponentialFittingHestonEngine(model))]
    for nodes in (16, 24, 32, 48, 64, 96, 144, 192):
        engines.append(("Gauss-Laguerre", f"{nodes} nodes", analytic(model, nodes)))
        engines.append(
            ("angled contour", f"{nodes} nodes", analytic(model, analytic.AngledContour, laguerre(nodes)))
        )
    engines += [
        ("COS", f"{n} terms", ql.COSHestonEngine(model, width, n))
        for width, n in ((12, 128), (20, 256), (28, 512))
    ]
    for family, setting, engine in engines:
        built = peers.options(STRIKES, DAYS, engine)
        yield f"QuantLib {family}", setting, lambda built=built: peers.values(built).reshape(STRIKES.shape)


def pyfeng_setups():
    def pricer(kind, **settings):
        p = PARAMETERS

        def call():
            # A new object each time, because it caches its transforms.
            model = kind(
                p["v0"],
                vov=p["sigma_v"],
                rho=p["rho"],
                mr=p["kappa"],
                theta=p["theta"],
                intr=RATE,
                divr=DIVIDEND,
            )
            vars(model).update(settings)
            return np.array([model.price(strikes, 100.0, t) for t, strikes in SMILES])

        return call

    for terms, width in ((128, 8), (256, 10), (384, 12), (512, 14), (1024, 16)):
        settings = {"n_cos": terms, "L": width, "pricing_formula": "lefloch"}
        yield "PyFENG COS", f"{terms} terms", pricer(pyfeng.HestonCos, **settings)
    for points, limit in ((2**12, 200), (2**14, 800), (2**16, 1600), (2**18, 3200)):
        yield "PyFENG FFT", f"{points} points", pricer(pyfeng.HestonFft, n_x=points, x_lim=limit)


def foureng_setups():
    p = PARAMETERS
    params = foureng.HestonParams(
        kappa=p["kappa"], theta=p["theta"], nu=p["sigma_v"], rho=p["rho"], v0=p["v0"]
    )

    def smile(t, strikes, terms, width):
        forward = foureng.ForwardSpec(100.0, RATE, DIVIDEND, t)
        grid = foureng.cos_auto_grid(foureng.heston_cumulants(forward, params), N=terms, L=width)
        return foureng.price_strip("heston", "cos", strikes, forward, params, grid=grid)

    for terms, width in ((64, 6), (128, 8), (256, 10), (384, 12), (512, 14), (1024, 16)):
        yield (
            "fourier-option-pricer COS",
            f"{terms} terms",
            lambda terms=terms, width=width: np.array([smile(*each, terms, width) for each in SMILES]),
        )
