"""QuantLib objects for svjjax's models and markets."""

import numpy as np
import QuantLib as ql

TODAY = ql.Date(2, 1, 2026)
ql.Settings.instance().evaluationDate = TODAY


def flat_curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(rate), ql.Actual365Fixed()))


def curve_through(days, discounts):
    dates = [TODAY, *(TODAY + int(day) for day in days)]
    curve = ql.DiscountCurve(dates, [1.0, *map(float, discounts)], ql.Actual365Fixed())
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def heston_model(model, spot, rate, dividend):
    """A HestonModel, or a BatesModel if `model` has jumps. `spot` is a quote, and the rates are handles."""
    arguments = (
        rate,
        dividend,
        ql.QuoteHandle(spot),
        model.v0,
        model.kappa,
        model.theta,
        model.sigma_v,
        model.rho,
    )
    if hasattr(model, "intensity"):
        return ql.BatesModel(ql.BatesProcess(*arguments, model.intensity, model.jump_mean, model.jump_std))
    return ql.HestonModel(ql.HestonProcess(*arguments))


def options(strikes, days, engine, kind=ql.Option.Call):
    built = []
    for strike, day in np.broadcast(strikes, days):
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(kind, float(strike)), ql.EuropeanExercise(TODAY + int(day))
        )
        option.setPricingEngine(engine)
        built.append(option)
    return built


def values(built):
    """Prices afresh, from options that were built beforehand."""
    for option in built:
        option.recalculate()
    return np.array([option.NPV() for option in built])
