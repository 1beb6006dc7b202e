"""A model: the parameters of one variance part and any jump parts, side by side under their own names."""

import copy
import dataclasses
import inspect
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self, TypeVar

import jax.numpy as jnp
from jax import Array

from svjjax._models.part import JumpPart, Leg, Part, VariancePart
from svjjax._node import Node, Numbers
from svjjax._validation import shape_of

AnyPart = TypeVar("AnyPart", bound=Part)


class Model(Node):
    """The base of every model. `class Mine(sj.Heston, jumps=MyJumps)` adds a jump part to a model."""

    _variance_class: ClassVar[type[VariancePart]]
    _jump_classes: ClassVar[tuple[type[JumpPart], ...]] = ()

    def __init_subclass__(
        cls, *, variance: type[VariancePart] | None = None, jumps: type[JumpPart] | None = None
    ) -> None:
        if variance is not None:
            cls._variance_class = variance
            cls._adopt_fields(variance)
        if jumps is not None:
            if not (isinstance(jumps, type) and issubclass(jumps, JumpPart)):
                raise TypeError(f"jumps must be a subclass of svjjax.Jumps, got {jumps!r}")
            cls._jump_classes = (*cls._jump_classes, jumps)
            cls._adopt_fields(jumps)
        super().__init_subclass__()

    @classmethod
    def _adopt_fields(cls, part: type[Part]) -> None:
        annotations = inspect.get_annotations(cls)
        for field in dataclasses.fields(part):
            if field.name in cls.__dataclass_fields__:
                if "bounds" not in field.metadata:
                    continue  # Parts share a schedule of dates.
                raise TypeError(f"{cls.__name__} would have two parameters named {field.name}")
            annotations[field.name] = Numbers
            setattr(cls, field.name, copy.copy(field))
        cls.__annotations__ = annotations

    def _part(self, part: type[AnyPart]) -> AnyPart:
        return part._unchecked(
            **{field.name: self.__dict__[field.name] for field in dataclasses.fields(part)}
        )

    @property
    def _variance(self) -> VariancePart:
        return self._part(self._variance_class)

    @property
    def _jumps(self) -> tuple[JumpPart, ...]:
        return tuple(map(self._part, self._jump_classes))

    def _with_parts(self, *parts: Part) -> Self:
        return self._with(**{name: value for part in parts for name, value in part.__dict__.items()})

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

    @classmethod
    def _has_characteristic_function(cls) -> bool:
        return cls._variance_class._log_mgf is not VariancePart._log_mgf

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
