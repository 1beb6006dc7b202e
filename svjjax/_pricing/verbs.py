"""`price`, `estimate` and `greeks`."""

from jax import Array

from svjjax._contracts.base import Contract
from svjjax._engines.base import Engine
from svjjax._market import Market
from svjjax._models.model import Model
from svjjax._pricing.padding import as_arrays
from svjjax._pricing.running import run
from svjjax._results import Estimate, Greeks


def price(model: Model, market: Market, contract: Contract, *, engine: Engine | None = None) -> Array:
    """The contract's price, in the shape that the market and the contract broadcast to.

    Without `engine`, the most trustworthy deterministic engine is used.

    >>> model = sj.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma_v=0.6, rho=-0.7)
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> print(sj.price(model, market, sj.European(strike=[90, 100, 110], maturity=1.0)).round(4))
    [16.3486  9.5089  4.4291]
    """
    return as_arrays(run("estimate", model, market, contract, engine).price)


def estimate(model: Model, market: Market, contract: Contract, *, engine: Engine | None = None) -> Estimate:
    """The price with its error. Outside `jit`, an error past the engine's tolerance also warns.

    >>> model = sj.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma_v=0.6, rho=-0.7)
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> result = sj.estimate(model, market, sj.European(strike=100.0, maturity=1.0))
    >>> print(f"{result.price:.4f}", result.error < 1e-8)
    9.5089 True
    """
    return as_arrays(run("estimate", model, market, contract, engine))


def greeks(model: Model, market: Market, contract: Contract, *, engine: Engine | None = None) -> Greeks:
    """The price and its first and second derivatives, by automatic differentiation.

    >>> model = sj.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma_v=0.6, rho=-0.7)
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> risk = sj.greeks(model, market, sj.European(strike=100.0, maturity=1.0))
    >>> print(f"{risk.delta:.4f} {risk.model.kappa:.4f}")
    0.7021 0.6982
    """
    return as_arrays(run("greeks", model, market, contract, engine))
