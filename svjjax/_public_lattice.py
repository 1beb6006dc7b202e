from svjjax._contracts.exercise import American, Bermudan
from svjjax._engines.lattice.engine import Lattice
from svjjax._engines.lattice.geske_johnson import GeskeJohnson
from svjjax._market import CashDividends

__all__ = ["American", "Bermudan", "CashDividends", "GeskeJohnson", "Lattice"]
