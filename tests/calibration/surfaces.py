"""Surfaces in the DAX's shape, so that tests share compiled programs."""

import dataclasses
import functools

import numpy as np

import svjjax as sj

DAX = sj.example_quotes("dax")
START = sj.Heston(v0=0.1, kappa=2, theta=0.1, sigma_v=0.5, rho=-0.5)
OPTIONS = sj.European(strike=DAX.strike, maturity=DAX.maturity, kind=np.where(DAX.strike < 6700, -1, 1))


def with_vols(vols):
    return dataclasses.replace(DAX, vol=vols)


def model_vols(model):
    return np.asarray(sj.implied_vol(sj.price(model, DAX.market, OPTIONS), DAX.market, OPTIONS))


def values(model):
    return np.hstack(list(vars(model).values()))


@functools.cache
def dax_fit():
    return sj.calibrate(sj.Heston, DAX)
