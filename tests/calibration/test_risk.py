import dataclasses

import jax
import numpy as np
import pytest

import svjjax as sj
from tests.calibration.surfaces import DAX, START, dax_fit, with_vols
from tests.examples import CLASSIC, EXTENDED, MARKET
from tests.fourier.smiles import STRIKES, options, smile

LONG_PUT = sj.European(strike=5500.0, maturity=4.0, kind="put")
COS = sj.COS()


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"bounds": {"kappa": (1, 5)}, "weights": "vega"},
        {"fixed": {"rho": -0.7}, "loss": "huber", "prior": START},
        pytest.param({"feller": True}, marks=pytest.mark.thorough),
    ],
    ids=str,
)
def test_quote_risk_matches_bump_and_refit(choices):
    fit = sj.calibrate(START, DAX, **choices)
    risk = np.asarray(sj.quote_risk(fit, LONG_PUT, engine=COS))
    assert risk.shape == (len(DAX),)
    for quote in (0, 37, 74, 139):
        bump = 1e-4 * (np.arange(len(DAX)) == quote)
        refits = sj.calibrate(fit.model, [with_vols(DAX.vol + bump), with_vols(DAX.vol - bump)], **choices)
        up, down = (sj.price(refit.model, DAX.market, LONG_PUT, engine=COS) for refit in refits)
        assert risk[quote] == pytest.approx(float(up - down) / 2e-4, rel=2e-3, abs=1e-6)


@pytest.mark.thorough
def test_quote_risk_of_a_simulated_barrier():
    barrier = sj.Barrier(strike=6700.0, maturity=0.5, barrier=5800.0, knock="down-and-out", monitoring=6)
    engine = sj.MonteCarlo(key=jax.random.key(0), paths=200_000, steps=24)
    parallel = sj.quote_risk(dax_fit(), barrier, engine=engine).sum()
    refits = sj.calibrate(dax_fit().model, [with_vols(DAX.vol + shift) for shift in (0.01, -0.01)])
    up, down = (sj.price(refit.model, DAX.market, barrier, engine=engine) for refit in refits)
    assert parallel == pytest.approx(float(up - down) / 0.02, rel=0.05)


@pytest.mark.thorough
def test_grad_goes_through_calibrate():
    """A flat vol is the weighted mean of the quotes."""
    weights = np.linspace(1, 3, len(DAX))

    def variance(vols):
        quotes = sj.Quotes(DAX.market, DAX.strike, DAX.maturity, vols)
        return sj.calibrate(sj.BlackScholes, quotes, weights=weights).model.sigma ** 2

    shares = weights / weights.sum()
    np.testing.assert_allclose(jax.grad(variance)(DAX.vol), 2 * (shares @ DAX.vol) * shares, rtol=1e-7)
    np.testing.assert_allclose(
        jax.jit(jax.hessian(variance))(DAX.vol), 2 * np.outer(shares, shares), rtol=1e-6
    )


@pytest.mark.thorough
def test_a_hedge_is_neutral_under_bumps():
    model, target, tools = CLASSIC["Bates"], options(STRIKES + 3, 2.0, "put"), options(STRIKES, 0.5)
    hedge = sj.hedge(model, MARKET, target, tools, neutral=["delta", "gamma", "vega", "model.intensity"])

    def book(spot=100.0, **changes):
        moved = dataclasses.replace(model, **changes), dataclasses.replace(MARKET, spot=spot)
        return sj.price(*moved, target) + hedge.options @ sj.price(*moved, tools) + hedge.stock * spot

    for bumped in (book(spot=100.1), book(spot=99.9), book(v0=0.0501), book(intensity=0.801)):
        np.testing.assert_allclose(bumped, book(), rtol=0, atol=1e-5)
    with pytest.raises(ValueError, match="cannot neutralise gamma, vega"):
        sj.hedge(model, MARKET, target, options(100.0, 0.5), neutral=["gamma", "vega"])
    with pytest.raises(ValueError, match="neutral names 'kappa'; choose from delta"):
        sj.hedge(model, MARKET, target, tools, neutral=["kappa"])


@pytest.mark.thorough
def test_minimum_variance_delta_is_the_regression_slope():
    """Over a short step, by simulated jumps and exact diffusion moments."""
    model, rng = EXTENDED["SVJJ"], np.random.default_rng(0)

    def calls(spot=100.0, v0=model.v0):
        return smile(dataclasses.replace(model, v0=v0), dataclasses.replace(MARKET, spot=spot), STRIKES, 1.0)

    shares = (rng.permuted(np.tile(np.arange(1500), (2, 1)), axis=1) + 0.5) / 1500
    added = -0.08 * np.log(shares[0])
    returns = np.expm1(-0.12 - 0.6 * added + 0.15 * np.asarray(jax.scipy.special.ndtri(shares[1])))
    changes = (
        np.array([calls(100 * (1 + r), model.v0 + z) for r, z in zip(returns, added, strict=True)]) - calls()
    )
    h, leverage = 1e-4, model.rho * model.sigma_v
    diffusion = (
        model.v0
        * (calls(100 * (1 + h), model.v0 + leverage * h) - calls(100 * (1 - h), model.v0 - leverage * h))
        / (2 * h)
    )
    slope = (diffusion + 0.8 * returns @ changes / 1500) / (100 * (model.v0 + 0.8 * np.mean(returns**2)))
    np.testing.assert_allclose(
        sj.minimum_variance_delta(model, MARKET, options(STRIKES, 1.0), engine=COS), slope, atol=2e-3
    )
