"""Engines that invert the characteristic function."""

from svjjax._engines.base import Candidate
from svjjax._engines.fourier.carr_madan import CarrMadan
from svjjax._engines.fourier.cos import COS
from svjjax._engines.fourier.gauss_legendre import GaussLegendre
from svjjax._engines.fourier.strips import Strips

__all__ = ["CANDIDATES", "COS", "CarrMadan", "GaussLegendre", "Strips"]
CANDIDATES = (Candidate(GaussLegendre(), "GaussLegendre()", is_default=True),)
