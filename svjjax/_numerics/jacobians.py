"""Differentiation of a long loop by a few inputs, in either mode and in the memory of a forward pass."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

Function = Callable[[Any, Any], tuple[Any, Any]]


def by_forward_jacobian(function: Function, inputs: Any, held: Any, bumps: Any = None) -> tuple[Any, Any]:
    """`function(inputs, held)`, which returns values and diagnostics. Only `inputs` and values have slopes.

    Any derivative goes through the whole Jacobian by the perturbed inputs, so while loops are allowed.

    A loop that takes maxima has kinks whose curvature automatic differentiation cannot see, so its second
    derivatives would be wrong. Give it `bumps`, a tree like `inputs`: second derivatives are then central
    differences, of those sizes, of the exact first ones.
    """
    return _wrapped(function, first_by_differences=False)(inputs, held, bumps)


def _wrapped(function: Function, first_by_differences: bool) -> Callable[..., tuple[Any, Any]]:
    @jax.custom_jvp
    def wrapped(inputs: Any, held: Any, bumps: Any) -> tuple[Any, Any]:
        return function(inputs, held)

    def rule(primals: Any, tangents: Any) -> Any:
        inputs, held, bumps = primals
        moved = [not isinstance(tangent, SymbolicZero) for tangent in jax.tree.leaves(tangents[0])]
        if not any(moved):
            result = wrapped(*primals)
            return result, jax.tree.map(jnp.zeros_like, result)

        def chosen(tree: Any) -> tuple[Array, Any]:
            return ravel_pytree([leaf for leaf, is_moved in zip(jax.tree.leaves(tree), moved) if is_moved])  # noqa: B905

        def with_jacobian(inputs: Any, extras: Any) -> tuple[Any, Any]:
            held, bumps = extras
            leaves, structure = jax.tree.flatten(inputs)
            point, unravel = chosen(inputs)

            def of_vector(vector: Array) -> tuple[Any, Any]:
                fresh = iter(unravel(vector))
                mixed = [
                    next(fresh) if is_moved else leaf for leaf, is_moved in zip(leaves, moved, strict=True)
                ]
                return function(jax.tree.unflatten(structure, mixed), held)

            if first_by_differences:
                return _differences(of_vector, point, chosen(bumps)[0])
            return _exact(of_vector, point)

        deeper = _wrapped(with_jacobian, first_by_differences=bumps is not None)
        (values, jacobian), diagnostics = deeper(inputs, (held, bumps), bumps)
        direction = chosen(tangents[0])[0]
        change = jax.tree.map(lambda rows: jnp.tensordot(direction, rows, 1, precision="highest"), jacobian)
        return (values, diagnostics), (change, jax.tree.map(jnp.zeros_like, diagnostics))

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _exact(function: Callable[[Array], Any], point: Array) -> tuple[Any, Any]:
    def along(direction: Array) -> Any:
        return jax.jvp(function, (point,), (direction,), has_aux=True)

    values, jacobian, diagnostics = jax.vmap(along, out_axes=(None, 0, None))(
        jnp.eye(point.size, dtype=point.dtype)
    )
    return (values, jacobian), diagnostics


def _differences(function: Callable[[Array], Any], point: Array, bumps: Array) -> tuple[Any, Any]:
    steps, size = jnp.diag(bumps), point.size
    values, diagnostics = lax.map(function, point[None] + jnp.concatenate([steps, -steps, 0 * steps[:1]]))

    def slopes(rows: Array) -> Array:
        return (rows[:size] - rows[size:-1]) / (2 * bumps).reshape(-1, *(1,) * (rows.ndim - 1))

    centre = jax.tree.map(lambda rows: rows[-1], (values, diagnostics))
    return (centre[0], jax.tree.map(slopes, values)), centre[1]
