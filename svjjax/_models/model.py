"""A model: the parameters of one variance part and any jump parts, side by side under their own names."""

import copy
import dataclasses
import inspect
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from svjjax._models.clock import Clock
from svjjax._models.part import JumpPart, Leg, Part, VariancePart
from svjjax._node import Node, Numbers
from svjjax._validation import shape_of

AnyPart = TypeVar("AnyPart", bound=Part)


class Model(Node):
    """The base of every model.

    `class Mine(sj.Heston, jumps=MyJumps)` adds a jump part to a model, and `class Mine(sj.Model,
    variance=MyVariance)` starts one from a variance part. `jumps` may also be a pure-jump model's class.

    >>> class HestonNIG(sj.Heston, jumps=sj.NormalInverseGaussian):
    ...     pass
    >>> issubclass(HestonNIG, sj.Model)
    True
    >>> heston = dict(v0=0.04, kappa=1.5, theta=0.06, sigma_v=0.6, rho=-0.7)
    >>> model = HestonNIG(**heston, alpha=15.0, beta=-5.0, delta=0.2)
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> print(f"{sj.price(model, market, sj.European(strike=100.0, maturity=1.0)):.4f}")
    10.8854
    """

    _variance_class: ClassVar[type[VariancePart]]
    _jump_classes: ClassVar[tuple[type[JumpPart], ...]] = ()
    # For each part, the model's name for each of the part's fields.
    _field_names: ClassVar[dict[type[Part], dict[str, str]]] = {}

    def __init_subclass__(
        cls, *, variance: type[VariancePart] | None = None, jumps: Any = None, kw_only: bool = True
    ) -> None:
        if variance is not None:
            if not (isinstance(variance, type) and issubclass(variance, VariancePart)):
                raise TypeError(f"variance must be a subclass of svjjax.Variance, got {variance!r}")
            cls._variance_class = variance
            cls._adopt_fields(variance)
        if jumps is not None:
            part = getattr(jumps, "_as_jump_part", jumps)
            if not (isinstance(part, type) and issubclass(part, JumpPart)):
                raise TypeError(
                    f"jumps must be a subclass of svjjax.Jumps, or a pure-jump model's class, got {jumps!r}"
                )
            cls._jump_classes = (*cls._jump_classes, part)
            # Variance gamma's `theta` is not Heston's.
            cls._adopt_fields(part, prefix="" if part is jumps else "jump_")
        super().__init_subclass__(kw_only=kw_only)

    @classmethod
    def _adopt_fields(cls, part: type[Part], prefix: str = "") -> None:
        """Take the part's fields as the model's own, with `prefix` on any name that is taken."""
        if prefix and part in cls._field_names:
            raise TypeError(f"{cls.__name__} would have the part {part.__name__} twice")
        annotations, names = inspect.get_annotations(cls), {}
        taken = {*cls.__dataclass_fields__, *(n for each in cls._field_names.values() for n in each.values())}
        for field in dataclasses.fields(part):
            name = names[field.name] = prefix * (field.name in taken) + field.name
            if name in taken:
                if "bounds" not in field.metadata:
                    continue  # Parts share a schedule of dates.
                raise TypeError(f"{cls.__name__} would have two parameters named {name}")
            annotations[name] = Numbers
            setattr(cls, name, copy.copy(field))
        cls.__annotations__, cls._field_names = annotations, {**cls._field_names, part: names}

    def _part(self, part: type[AnyPart]) -> AnyPart:
        return part._unchecked(**{own: self.__dict__[name] for own, name in self._field_names[part].items()})

    @property
    def _name(self) -> str:
        """What messages and legends call the model."""
        return type(self).__name__

    @property
    def _variance(self) -> VariancePart:
        return self._part(self._variance_class)

    @property
    def _jumps(self) -> tuple[JumpPart, ...]:
        return tuple(map(self._part, self._jump_classes))

    def _with_parts(self, *parts: Part) -> Self:
        names = self._field_names
        return self._with(**{names[type(part)][own]: v for part in parts for own, v in vars(part).items()})

    def _without_tables(self) -> Self:
        """With None for each field that holds too many numbers to take a derivative by each in turn."""
        tables = [field.name for field in dataclasses.fields(self) if field.metadata.get("table")]
        inner = {name: m._without_tables() for name, m in vars(self).items() if isinstance(m, Model)}
        return self._with(**dict.fromkeys(tables), **inner)

    def _with_tables_of(self, whole: Self) -> Self:
        return jax.tree.map(
            lambda own, other: other if own is None else own, self, whole, is_leaf=lambda x: x is None
        )

    def _unclocked(self) -> "tuple[Model, Clock | None]":
        """The model in its own time, and the clock that it runs on, if that is not the calendar."""
        return self, None

    def _parametric(self) -> "Model":
        """The model whose parameters a fit lists: without any clock or leverage function."""
        return self._unclocked()[0]

    def _around(self, inner: "Model") -> "Model":
        """`inner` on this model's clock."""
        return inner

    def _check(self) -> None:
        for part in (self._variance, *self._jumps):
            part._check()

    def _validity(self) -> Iterator[Any]:
        for part in (self._variance, *self._jumps):
            yield from part._validity()

    def _require_single(self) -> None:
        """Array parameters are for building batches; one price takes one model."""
        for name in self._ranges:
            shape = shape_of(self.__dict__[name])
            if len(shape) > bool(self.__dataclass_fields__[name].metadata.get("schedule")):
                raise ValueError(f"{name} has shape {shape}: use jax.vmap over the model to price a batch")

    def _has_characteristic_function(self) -> bool:
        return self._variance._has_transform()

    def _least_tolerance(self) -> float:
        """The error, as a share of the spot, that the model's own solver may add without a warning."""
        return 1e-6 if self._variance._is_solved_on_a_grid() else 0.0

    def _log_mgf(self, legs: Sequence[Leg], on_variance: Array | None = None) -> tuple[Array, Array]:
        """The log expectation that the legs describe, and its dip below the envelope."""
        variance = self._variance
        total = variance._log_mgf(legs, on_variance)
        dips = jnp.zeros_like(total.real)
        for jumps in self._jumps:
            term, dip = jumps._log_mgf(legs, variance, on_variance)
            total, dips = total + term, dips + dip
        return total, dips

    def _has_moment(self, legs: Sequence[Leg]) -> Array:
        finite = self._variance._has_moment(legs)
        for jumps in self._jumps:
            finite = finite & jumps._has_moment(legs, self._variance)
        return finite

    def _switched_on(self) -> Self:
        return self._with_parts(*(part._switched_on() for part in (self._variance, *self._jumps)))

    def _volatility_shifted(self, shift: Array) -> Self:
        return self._with_parts(self._variance._volatility_shifted(shift))

    def _simulation_refusal(self) -> str | None:
        reasons = (part._simulation_refusal() for part in (self._variance, *self._jumps))
        return next(filter(None, reasons), None)

    def _for_paths(self) -> Self:
        return self._with_parts(*(part._for_paths() for part in (self._variance, *self._jumps)))
