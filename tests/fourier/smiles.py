"""Pricing in one shape, so that tests share compiled programs."""

import numpy as np

import svjjax as sj

WIDTH = 11
STRIKES = np.linspace(60.0, 160.0, WIDTH)


def options(strikes, maturity, kind="call"):
    return sj.European(strike=np.resize(np.asarray(strikes, float), WIDTH), maturity=maturity, kind=kind)


def smile(model, market, strikes, maturity, kind="call", engine=None):
    prices = sj.price(model, market, options(strikes, maturity, kind), engine=engine)
    return np.asarray(prices)[: np.size(strikes)]


def as_bates(model):
    """A model that Bates contains, as Bates."""
    values = dict(vars(model))
    if "sigma" in values:
        values |= {"v0": values.pop("sigma") ** 2, "kappa": 0, "theta": 0, "sigma_v": 0, "rho": 0}
    return sj.Bates(**{"intensity": 0, "jump_mean": 0, "jump_std": 0} | values)
