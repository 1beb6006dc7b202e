"""Derivatives of a user's formula that a `where` in it cannot spoil."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from svjjax._backend.jvp_rules import mixing_dtypes, of_only, perturbed


def evaluated(formula: Callable[..., Array], *arguments: Any) -> Array:
    """An elementwise `formula(*arguments)` with a complex result.

    The unused side of a `where` may be NaN, which a reverse sweep would multiply by 0 and keep. So such a
    formula's partials are found forwards, and a sweep meets only them.
    """
    leaves, structure = jax.tree.flatten(arguments)
    of_leaves = jax.jit(lambda *leaves: formula(*jax.tree.unflatten(structure, leaves)))
    if "select_n" not in str(jax.make_jaxpr(of_leaves)(*leaves)):
        return of_leaves(*leaves)

    @mixing_dtypes()
    def rule(primals: Any, tangents: Any) -> tuple[Array, Array]:
        terms = []
        for n in perturbed(tangents):
            point, change = primals[n], tangents[n]
            parts = [(1, change.real), (1j, change.imag)] if jnp.iscomplexobj(point) else [(1, change)]
            for unit, amount in parts:
                partial = jax.jvp(of_only(of_leaves, primals, [n]), [point], [jnp.full_like(point, unit)])[1]
                terms.append(jax.lax.complex(partial.real * amount, partial.imag * amount))
        return wrapped(*primals), sum(terms[1:], terms[0])

    wrapped = jax.custom_jvp(of_leaves)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped(*leaves)
