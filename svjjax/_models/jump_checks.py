"""A user's jump law is given twice, as `mgf` and as `quantile`. These compare the two.

If a parameter moves probability across a gap in the law, as the chance of one of two jump sizes does, then
following each jump misses that part of the derivative. The two routes then disagree, and it is refused.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjjax._node import in_working_dtype
from svjjax._numerics import normal
from svjjax._numerics.sensitivity import refused
from svjjax._validation import is_traced

_NODES = np.linspace(-5.0, 5.0, 8193)
# Frequencies, over the root mean square jump.
_WAVES = (0.3, 1.0, 2.0)
_VALUE_TOLERANCE = 3e-3
_SLOPE_TOLERANCE = 1e-2


def _both_routes(law: Any) -> Array:
    """The characteristic function by quadrature over the quantile, and from the mgf."""
    nodes = jnp.asarray(_NODES, law.intensity.dtype)
    weights, jumps = normal.density(nodes) / normal.density(nodes).sum(), law.quantile(normal.cdf(nodes))
    typical = lax.stop_gradient(jnp.sqrt(jnp.maximum(weights @ jumps**2, 1e-6)))
    waves = jnp.asarray(_WAVES, nodes.dtype) / typical
    angles = waves[:, None] * jumps
    from_quantile = lax.complex(jnp.cos(angles) @ weights, jnp.sin(angles) @ weights)
    return jnp.stack([from_quantile, law.mgf(lax.complex(jnp.zeros_like(waves), waves))])


@jax.jit
def _gap(law: Any) -> Array:
    routes = _both_routes(in_working_dtype(law))
    return abs(routes[0] - routes[1]).max()


def disagreement(law: Any) -> str | None:
    """Why the law cannot be trusted, if its parameters are concrete and the routes differ."""
    if is_traced(law) or is_traced(gap := _gap(law)) or gap <= _VALUE_TOLERANCE:
        return None
    return f"found that quantile and mgf of {type(law).__name__} describe different laws"


def guarded(law: Any) -> Any:
    """The law with wrong derivatives refused, and all NaN if the two routes differ in value."""
    fixed = lax.stop_gradient(law)
    factor = jnp.where(_gap(fixed) <= _VALUE_TOLERANCE, 1, jnp.nan)

    def checked(value: Array, slopes: Array) -> Array:
        wrong = abs(slopes[0] - slopes[1]).max() > _SLOPE_TOLERANCE * abs(slopes).max() + 1e-5
        return refused(value, wrong) * factor

    return jax.tree.map(checked, law, jax.jacfwd(_both_routes)(fixed))
