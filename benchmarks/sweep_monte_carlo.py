"""Default Monte Carlo prices against the Fourier and lattice engines, over the calibrator's whole bounds.

python -m benchmarks.sweep_monte_carlo [models] [paths]
"""

import dataclasses
import sys
import warnings
from typing import NamedTuple

import jax
import numpy as np

import svjjax as sj

MARKET = sj.Market(spot=100.0, rate=0.04, dividend=0.01)
# Scales are drawn evenly in their logarithm, and the rest evenly.
SCALES = {"v0", "kappa", "theta", "sigma_v", "jump_std"}


class Case(NamedTuple):
    """Prices of one call: whether each is within 4 standard errors plus the bias, and whether it warned."""

    model: sj.Model
    contract: object
    scores: np.ndarray
    within: np.ndarray
    warned: bool


def random_model(random, cls):
    def drawn(field):
        low, high = field.metadata["bounds"]
        if field.name in SCALES:
            return np.exp(random.uniform(np.log(low), np.log(high)))
        return random.uniform(low, high)

    return cls(**{field.name: drawn(field) for field in dataclasses.fields(cls)})


def contracts(random, model, barriers):
    """Out of the money, about a standard deviation away at most."""
    maturity = np.exp(random.uniform(np.log(0.05), np.log(10)))
    forward = float(MARKET.forward(maturity))
    at_the_money = float(sj.price(model, MARKET, sj.European(strike=forward, maturity=maturity))) / 100
    width = min(2.5 * at_the_money, 1.0)
    terms = {"strike": forward * np.exp(width * np.array([-1, -0.3, 0.3, 1])), "kind": [-1, -1, 1, 1]}
    yield sj.European(**terms, maturity=maturity)
    yield sj.Digital(**terms, maturity=maturity)
    if barriers:
        levels = 100 * np.exp(width * np.array([0.1, 0.5, -0.1, -0.5]))
        knocks = ["up-and-out"] * 2 + ["down-and-out"] * 2
        yield sj.Barrier(strike=100.0, maturity=maturity, barrier=levels, knock=knocks, kind=[-1, -1, 1, 1])


def sweep(seeds, paths, barriers=True):
    """A reference counts with its own error estimate, and with 1e-5 of the spot or of a digital's 1.

    A price that the reference engine cannot give is left out.
    """
    for seed in seeds:
        random = np.random.default_rng(seed)
        model = random_model(random, sj.Bates if seed % 4 == 1 else sj.Heston)
        engine = sj.MonteCarlo(key=jax.random.key(seed), paths=paths)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for contract in contracts(random, model, barriers and seed % 3 == 0):
                exact = sj.estimate(model, MARKET, contract)
                caught.clear()
                found = sj.estimate(model, MARKET, contract, engine=engine)
                slack = exact.error + 0 * exact.price + (1e-5 if isinstance(contract, sj.Digital) else 1e-3)
                gap = np.asarray(found.price - exact.price)
                within = abs(gap) <= np.asarray(4 * found.error + found.bias + slack)
                scores, is_known = gap / np.asarray(found.error + slack / 4), np.isfinite(np.asarray(slack))
                yield Case(model, contract, scores[is_known], within[is_known], bool(caught))


def main(models=200, paths=100_000):
    cases = []
    for case in sweep(range(models), paths):
        cases.append(case)
        if case.warned or not case.within.all():
            print(
                "warned" if case.warned else "SILENT",
                case.model,
                case.contract,
                case.scores.round(1),
                flush=True,
            )
    for name in ("European", "Digital", "Barrier", ""):
        own = [case for case in cases if type(case.contract).__name__.startswith(name)]
        within = np.concatenate([case.within for case in own])
        silent = sum(int((~case.within).sum()) for case in own if not case.warned)
        print(
            f"{name or 'All'}: {within.mean():.2%} of {len(within):,} prices are within 4 standard errors "
            f"plus the bias. {silent} missed silently; {sum(case.warned for case in own)} of {len(own)} "
            "calls warned."
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
