"""Inputs that the lattice tests share. Arrays all have one length, so that few programs are compiled."""

import numpy as np

import svjjax as sj
from tests.examples import HESTON

WIDTH = 9
# A market with cash dividends needs no Fourier engine, which would double the time to compile.
PAID_TOO_LATE = sj.CashDividends(times=[5.0, 6.0], amounts=[1.0, 1.0])
MILD = sj.Heston(**HESTON)
# 2 kappa theta is an eighth of sigma_v^2.
FELLER_FAILS = sj.Heston(v0=0.04, kappa=1.0, theta=0.04, sigma_v=0.8, rho=-0.6)
# What `calibrate` returns on real chains.
FITS = {
    "DAX": sj.Bates(v0=0.07766, kappa=0.03944, theta=4.0, sigma_v=1.427, rho=-0.999,
                    intensity=20.0, jump_mean=0.001829, jump_std=0.03152),
    "SPX": sj.Heston(v0=0.05914, kappa=3.323, theta=0.05604, sigma_v=1.003, rho=-0.9527),
    "March 2020": sj.Heston(v0=0.7367, kappa=10.87, theta=0.1493, sigma_v=5.662, rho=-0.7389),
    "BTC": sj.Heston(v0=0.8904, kappa=19.81, theta=1.201, sigma_v=20.0, rho=-0.2792),
}  # fmt: skip


def wide(values):
    return np.resize(np.asarray(values, float), WIDTH)


def market(spot=100.0, rate=0.05, dividend=0.01, **more):
    return sj.Market(spot=wide(spot), rate=rate, dividend=dividend, **more)


def american(strike=100.0, maturity=1.0, kind="put"):
    return sj.American(strike=wide(strike), maturity=maturity, kind=kind)


def bermudan(strike=100.0, dates=(0.2, 0.4, 0.8, 1.0), kind="put"):
    return sj.Bermudan(strike=wide(strike), dates=dates, kind=kind)


def european(strike=100.0, maturity=1.0, kind="put"):
    return sj.European(strike=wide(strike), maturity=maturity, kind=kind)


def random_heston(rng):
    return sj.Heston(
        v0=rng.uniform(0.02, 0.2),
        kappa=rng.uniform(1, 5),
        theta=rng.uniform(0.02, 0.15),
        sigma_v=rng.uniform(0.1, 1),
        rho=rng.uniform(-0.9, 0.3),
    )


def tree(sigma, spot, strike, kind, accruals, maturity, steps=2000):
    """An American's price on a binomial tree around the forward. `accruals(t)` integrates (rate, yield)."""

    def on(steps):
        rate, dividend = accruals(np.linspace(0, maturity, steps + 1))
        move = sigma * np.sqrt(maturity / steps)
        value = np.zeros(steps + 2)
        for n in range(steps, -1, -1):
            spots = spot * np.exp(rate[n] - dividend[n] + move * np.arange(-n, n + 1, 2)) / np.cosh(move) ** n
            discount = np.exp(rate[n] - rate[min(n + 1, steps)])
            value = np.maximum(discount * (value[1:] + value[:-1]) / 2, kind * (spots - strike))
        return value[0]

    return np.mean([on(steps + n) for n in range(0, 400, 101)])
