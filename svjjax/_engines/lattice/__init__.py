"""Backward induction on a grid of spot and variance."""

from svjjax._engines.base import Candidate
from svjjax._engines.lattice.engine import Lattice

CANDIDATES = (Candidate(Lattice(), "Lattice()", is_default=True),)
