from svjjax._engines.base import Candidate

CANDIDATES: tuple[Candidate, ...] = ()
__all__: list[str] = []
