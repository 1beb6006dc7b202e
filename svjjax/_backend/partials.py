"""Forward derivatives in many directions, without repeating elementwise work for each."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from svjjax._backend.fusion import fused
from svjjax._backend.jvp_rules import chained, of_only, perturbed
from svjjax._backend.steps import shortcut
from svjjax._backend.storing import stored_with_tangents

Elementwise = Callable[..., tuple[Array, ...]]


def by_partials(
    function: Elementwise,
    *arguments: Any,
    one_loop: bool = False,
    cheap: tuple[Array, Elementwise] | None = None,
) -> tuple[Array, ...]:
    """An elementwise `function(*arguments)`, whose partial derivatives are found once for all directions.

    It must take every array that it uses as an argument, and give arrays of the arguments' common shape.
    `one_loop` finds all the partials in one pass, which is faster unless they are differentiated again.
    `cheap` is a scalar condition, and a function that gives the same for less where that holds.
    """
    leaves, structure = jax.tree.flatten(arguments)

    def either(use: Callable[[Elementwise], Any], applies: Array | None, leaves: Any) -> Any:
        def of(whole: Elementwise) -> Callable[[], Any]:
            return lambda: use(lambda *leaves: whole(*jax.tree.unflatten(structure, leaves)))

        if cheap is None or applies is None:
            return of(function)()
        return shortcut(applies, of(cheap[1]), of(function), leaves)

    @jax.custom_jvp
    def wrapped(applies: Array | None, *leaves: Array) -> tuple[Array, ...]:
        return either(lambda of_leaves: of_leaves(*leaves), applies, leaves)

    def rule(primals: Any, tangents: Any) -> Any:
        (applies, *leaves), tangents = primals, tangents[1:]
        chosen = perturbed(tangents)

        def found(of_leaves: Elementwise) -> Any:
            with_partials = functools.partial(_with_partials, of_leaves, chosen)
            if one_loop:
                return fused(with_partials, *leaves)[0]
            return jax.tree.map(stored_with_tangents, with_partials(*leaves)[0])

        # The directions stay outside the branch, where XLA can fuse them with what follows.
        values, partials = either(found, applies, leaves)
        return values, tuple(chained(row, tangents, chosen) for row in partials)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped(cheap and cheap[0], *leaves)


def _with_partials(function: Elementwise, chosen: list[int], *leaves: Array) -> tuple[Any, tuple[()]]:
    shape = jnp.broadcast_shapes(*map(jnp.shape, leaves))
    points = [jnp.broadcast_to(leaves[i], shape) for i in chosen]
    values, linear = jax.linearize(of_only(function, leaves, chosen), *points)
    partials = [
        jax.linear_transpose(lambda *steps, n=n: linear(*steps)[n], *points)(jnp.ones_like(value))
        for n, value in enumerate(values)
    ]
    return (values, partials), ()
