"""Where a call runs: on what kind of device, and whether under a JAX transformation."""

from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

from svjjax._backend import extensions

Choice = TypeVar("Choice")

with jax.ensure_compile_time_eval():
    _UNTRACED = extensions.trace_state and extensions.trace_state()


def by_platform(*, cpu: Choice, accelerator: Choice) -> Choice:
    return cpu if jax.default_backend() == "cpu" else accelerator


def is_lone_cpu() -> bool:
    return jax.default_backend() == "cpu" and jax.device_count() == 1


def is_eager(*trees: Any) -> bool:
    """Whether the caller is outside every transformation and mesh, with its arrays where JAX puts them.

    Only then may the host read inputs and results without changing what the caller gets.
    """
    return is_plain_call() and (is_lone_cpu() or not any(map(_is_elsewhere, jax.tree.leaves(trees))))


def is_plain_call() -> bool:
    """Whether the caller is outside every transformation and mesh."""
    return _is_untraced() and jax.sharding.get_abstract_mesh().empty


def _is_elsewhere(leaf: Any) -> bool:
    return getattr(leaf, "committed", False) and leaf.devices() != {jax.local_devices()[0]}


def _is_untraced() -> bool:
    if extensions.trace_state is None:
        return not isinstance(lax.neg(np.float32(0)), jax.core.Tracer)
    return bool(extensions.trace_state() == _UNTRACED)
