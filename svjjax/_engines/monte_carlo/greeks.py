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

    def moved(spot: Array, model: Any, rate: Array, elapsed: Array) -> Mean:
        return mean(Job(model, row.market._shifted(spot=spot, rate=rate), row.contract), elapsed)

    def by_spot(function: Callable[[Array], Any], spot: Array) -> tuple[Any, Any]:
        return jax.jvp(function, (spot,), (jnp.ones_like(spot),))

    def hedged(model: Any, rate: Array, elapsed: Array) -> Any:
        def with_delta(spot: Array) -> tuple[Mean, Mean]:
            return by_spot(lambda spot: moved(spot, model, rate, elapsed), spot)

        if not curved:
            price, delta = with_delta(zero)
            return (price,), (price, delta, None)
        (price, delta), (_, gamma) = by_spot(with_delta, zero)
        return (price, delta), (price, delta, gamma)

    slopes, (price, delta, gamma) = jax.jacfwd(hedged, (0, 1, 2), has_aux=True)(row.model, zero, zero)
    _, volatility = by_spot(row.model._volatility_shifted, zero)

    def layout(part: int, finish: Callable[[Array], Array]) -> dict[str, Any]:
        by_model, rho, theta = slopes[0][part]
        unknown = jnp.full_like(price[part], jnp.nan)
        numbers = {
            "price": price[part], "delta": delta[part], "gamma": gamma[part] if curved else unknown,
            "theta": theta, "rho": rho, "vega": _along(volatility, by_model),
            "vanna": _along(volatility, slopes[1][part][0]) if curved else unknown,
            "volga": unknown, "model": by_model,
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
