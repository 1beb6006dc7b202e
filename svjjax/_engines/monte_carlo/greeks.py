"""Greeks and their standard errors from one pass over the paths."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from svjjax._engines.monte_carlo.batches import Mean, standard_error
from svjjax._engines.monte_carlo.rows import Job
from svjjax._results import Greeks


def row_greeks(mean: Callable[[Job, Array], Mean], row: Job, *, curved: bool, fitted: int) -> Greeks:
    """`mean(row, elapsed)` prices a row. Its derivative by the spot can be differentiated again if `curved`.

    Volga is NaN: a path's highest point has a kink in the volatility, and so has a variance at zero.
    """
    zero = jnp.zeros((), row.market.spot.dtype)

    def moved(spot: Array, model: Any, rate: Array, elapsed: Array) -> tuple[Mean, Mean]:
        price = mean(Job(model, row.market._shifted(spot=spot, rate=rate), row.contract), elapsed)
        return price, price

    def slopes(spot: Array) -> Any:
        return jax.jacfwd(moved, (0, 1, 2, 3), has_aux=True)(spot, row.model, zero, zero)

    if curved:
        first, second, price = jax.jvp(slopes, (zero,), (zero + 1,), has_aux=True)
    else:
        first, price = slopes(zero)
        second = jax.tree.map(lambda slope: jnp.full_like(slope, jnp.nan), first)
    _, volatility = jax.jvp(row.model._volatility_shifted, (zero,), (zero + 1,))

    def layout(part: int, finish: Callable[[Array], Array]) -> dict[str, Any]:
        (delta, by_model, rho, theta), (gamma, model_by_spot, _, _) = first[part], second[part]
        numbers = {
            "price": price[part], "delta": delta, "gamma": gamma, "theta": theta, "rho": rho,
            "vega": _along(volatility, by_model), "vanna": _along(volatility, model_by_spot),
            "volga": jnp.full_like(delta, jnp.nan), "model": by_model,
        }  # fmt: skip
        return jax.tree.map(finish, numbers)

    errors = layout(1, lambda residuals: standard_error(residuals, 1, fitted))
    return Greeks(**layout(0, lambda value: value), error=Greeks(**errors))


def _along(direction: Any, slopes: Any) -> Array:
    """A directional derivative, unspoiled by refused slopes that the direction does not touch."""

    def term(step: Array, slope: Array) -> Array:
        step = jnp.broadcast_to(step, slope.shape)
        return jnp.where(step == 0, 0, step * slope)

    pairs = zip(jax.tree.leaves(direction), jax.tree.leaves(slopes), strict=True)
    return jnp.asarray(sum(term(a, b).sum(tuple(range(b.ndim - a.ndim, b.ndim))) for a, b in pairs))
