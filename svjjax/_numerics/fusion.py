"""Control over what XLA's CPU back end fuses."""

import jax
import jax.numpy as jnp
from jax import Array


@jax.custom_jvp
def once(array: Array) -> Array:
    """`array`, computed once and stored, where the CPU back end would recompute it for each of its uses.

    JAX 0.10 drops optimisation barriers before it fuses. But it never repeats a division, and cannot see
    that this one is by 1. Accelerators are better off fusing.
    """
    if jax.default_backend() != "cpu":
        return array
    return array / jnp.where(array.real < jnp.inf, 1, 2).astype(array.dtype)


once.defjvps(lambda tangent, *_: tangent)
