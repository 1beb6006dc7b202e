from svjjax._contracts.exercise import American, Bermudan
from svjjax._engines.lattice.engine import Lattice
from svjjax._engines.lattice.geske_johnson import GeskeJohnson
from svjjax._engines.least_squares.engine import LeastSquaresMonteCarlo
from svjjax._market import CashDividends
from svjjax._pricing.boundary import ExerciseBoundary, exercise_boundary

__all__ = [
    "American",
    "Bermudan",
    "CashDividends",
    "ExerciseBoundary",
    "GeskeJohnson",
    "Lattice",
    "LeastSquaresMonteCarlo",
    "exercise_boundary",
]
