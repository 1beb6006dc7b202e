from svjjax._contracts.exercise import American, Bermudan
from svjjax._market import CashDividends

__all__ = ["American", "Bermudan", "CashDividends"]
