"""QuantLib's least-squares fit to implied vols. As a script it fits the DAX surface, importing no JAX."""

import csv
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import QuantLib as ql

from benchmarks import peers

START = {"v0": 0.1, "kappa": 2.0, "theta": 0.1, "sigma_v": 0.5, "rho": -0.5}


def fit(start, spot, rate, dividend, days, strikes, vols, steps=500):
    """The fitted parameters and their RMSE, with 64 nodes and implied-vol errors."""
    model = peers.heston_model(SimpleNamespace(**start), ql.SimpleQuote(spot), rate, dividend)
    engine = (ql.BatesEngine if "intensity" in start else ql.AnalyticHestonEngine)(model, 64)
    helpers = []
    for day, strike, vol in zip(days, strikes, vols, strict=True):
        term, quote = ql.Period(int(day), ql.Days), ql.QuoteHandle(ql.SimpleQuote(vol))
        in_vols = ql.BlackCalibrationHelper.ImpliedVolError
        helper = ql.HestonModelHelper(term, ql.NullCalendar(), spot, strike, quote, rate, dividend, in_vols)
        helper.setPricingEngine(engine)
        helpers.append(helper)
    model.calibrate(
        helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(steps, 50, 1e-8, 1e-8, 1e-8)
    )
    names = ("theta", "kappa", "sigma_v", "rho", "v0", "jump_mean", "jump_std", "intensity")
    rmse = np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers]))
    return dict(zip(names, model.params(), strict=False)), rmse


def fit_dax():
    text = (Path(__file__).parents[1] / "svjjax" / "_quotes" / "data" / "dax.csv").read_text()
    head, *rows = [row for row in csv.reader(text.splitlines()) if len(row) == 10 and row[1][:1].isdigit()]
    # The surface's maturities are whole days over 360.
    quotes = [
        (round(360 * float(t)), float(r[0]), float(v))
        for r in rows
        for t, v in zip(head[1:], r[1:], strict=True)
        if v
    ]
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(peers.TODAY, r, ql.Actual360())) for r in (0.03, 0.0)
    ]
    return fit(START, 6689.95, *curves, *zip(*quotes, strict=True))


if __name__ == "__main__":
    print(fit_dax())
