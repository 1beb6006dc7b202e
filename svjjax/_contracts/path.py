"""The hook for payoffs that depend on the path."""

import inspect
from typing import Any, ClassVar, NamedTuple

from jax import Array

from svjjax._contracts.barrier import Monitored
from svjjax._node import number, static

_SETTINGS = (str, bool, int, "str", "bool", "int")


class Fixing(NamedTuple):
    """One look at one path.

    `high` and `low` are the extremes since the last look under continuous monitoring, else `spot`.
    `compounding` is what 1 paid at `time` grows to by maturity, for payments before then.

    >>> def observe(self, coupons, fixing):
    ...     return coupons + (fixing.spot > 100) * fixing.compounding
    >>> observe(None, 0.0, sj.Fixing(time=0.5, spot=104.0, high=104.0, low=104.0, compounding=1.015))
    1.015
    """

    time: Array
    spot: Array
    high: Array
    low: Array
    compounding: Array


class PathContract(Monitored):
    """Subclass it with `start`, `observe` and `payoff`, written with `jax.numpy` for one path.

    It has `maturity` and `monitoring`, as `Barrier` does; continuous monitoring looks after every step.
    Declare more fields as in a dataclass. Numbers broadcast; `str`, `bool` and `int` fields are settings.

    Set `lipschitz = True` only if the payoff has no jump as the path or a field moves. Greeks then follow
    each path. Otherwise they come from likelihood ratios, which suit any payoff but are noisier.

    >>> class Peak(sj.PathContract):
    ...     def start(self, spot):
    ...         return spot
    ...
    ...     def observe(self, state, fixing):
    ...         return jnp.maximum(state, fixing.high)
    ...
    ...     def payoff(self, state, spot):
    ...         return state
    >>> model, market = sj.BlackScholes(sigma=0.2), sj.Market(spot=100.0, rate=0.03)
    >>> engine = sj.MonteCarlo(key=jax.random.key(0))
    >>> print(f"{sj.price(model, market, Peak(maturity=1.0, monitoring=12), engine=engine):.0f}")
    112
    """

    lipschitz: ClassVar[bool] = False
    # Continuous monitoring looks at least this often, unless the engine is given its steps.
    _least_looks: ClassVar[int] = 100

    def __init_subclass__(cls) -> None:
        for name, annotation in inspect.get_annotations(cls).items():
            value = cls.__dict__.get(name)
            if name == "lipschitz" and "ClassVar" not in str(annotation):
                raise TypeError("lipschitz is not a field: write `lipschitz = True`, with no annotation")
            if "ClassVar" not in str(annotation) and not hasattr(value, "metadata"):
                declare = static if annotation in _SETTINGS else number
                setattr(cls, name, declare(default=value) if name in cls.__dict__ else declare())
        super().__init_subclass__()

    def _shares_paths(self) -> bool:
        """Whether `start` and `observe` read only the path, so that one state serves every maturity."""
        return False

    def start(self, spot: Array) -> Any:
        """What to remember before the first fixing, given today's spot: a number or a pytree of arrays."""
        raise NotImplementedError(f"{type(self).__name__} must define start(spot)")

    def observe(self, state: Any, fixing: Fixing) -> Any:
        """What to remember after one more fixing."""
        raise NotImplementedError(f"{type(self).__name__} must define observe(state, fixing)")

    def payoff(self, state: Any, spot: Array) -> Array:
        """The amount paid at maturity, given the last state and the spot then."""
        raise NotImplementedError(f"{type(self).__name__} must define payoff(state, spot)")
