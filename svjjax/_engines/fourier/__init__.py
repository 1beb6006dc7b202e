"""Engines that invert the characteristic function."""

from svjjax._engines.base import Candidate
from svjjax._engines.fourier.gauss_legendre import GaussLegendre

CANDIDATES = (Candidate(GaussLegendre(), "GaussLegendre()", is_default=True),)
