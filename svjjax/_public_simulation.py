from svjjax._contracts.barrier import DoubleBarrier
from svjjax._contracts.exotics import Asian, Lookback
from svjjax._contracts.path import Fixing, PathContract
from svjjax._engines.black_scholes import BinomialTree, ClosedForm
from svjjax._engines.monte_carlo import MonteCarlo
from svjjax._pricing.hits import hit_probability
from svjjax._pricing.simulate import Paths, simulate

__all__ = [
    "Asian",
    "BinomialTree",
    "ClosedForm",
    "DoubleBarrier",
    "Fixing",
    "Lookback",
    "MonteCarlo",
    "PathContract",
    "Paths",
    "hit_probability",
    "simulate",
]
