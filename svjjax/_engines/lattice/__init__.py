from svjjax._engines.base import Candidate

CANDIDATES: tuple[Candidate, ...] = ()
