"""From passes over a row's paths to its price, bias and Greeks, on the host or under `jit` alike."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from svjjax._engines.monte_carlo import bias, greeks
from svjjax._engines.monte_carlo.chunks import ROUND
from svjjax._engines.monte_carlo.means import Mean, control_slope, held, mean_of, price_of
from svjjax._engines.monte_carlo.passes import Known, Method, Pass
from svjjax._engines.monte_carlo.payoffs import is_unbounded, stake_of
from svjjax._engines.monte_carlo.resolution import Effort
from svjjax._engines.monte_carlo.rows import Job
from svjjax._engines.monte_carlo.sampling import Request
from svjjax._node import namespace
from svjjax._results import Estimate, Greeks

# Volga's two passes each take this share of the paths, and in a short job up to this many path steps.
VOLGA_SHARE, _VOLGA_PATH_STEPS = 1 / 64, 2**19
# With fewer paths than this, a mean is often several of its standard errors off.
_FEW_PATHS = 100

# The sums of a request, with one of its fields set to each of some values in turn.
SidePasses = Callable[[Request, str, Any], Sequence[Any]]


def _filled_batches(method: Method, paths: Any) -> Any:
    return namespace(paths).minimum(paths // method._copies, method._batches)


def _error(method: Method, mean: Mean, paths: Any) -> Any:
    return mean.error(_filled_batches(method, paths), 1 + method.control)


def _unseen(method: Method, row: Job, main: Pass, mean: Mean, paths: Any) -> Any:
    """What paths that were never drawn could add to a price, unseen in the others' spread."""
    xp, row = namespace(mean.value), jax.tree.map(held, row)
    sums = main.sums.value if isinstance(main.sums, greeks.Slopes) else main.sums
    stake = xp.where(main.is_random, stake_of(row, method.control), 0 * mean.value)
    # Where few paths pay, or few fail to, that is about one more path.
    unseen = stake * mean.rarity() / xp.asarray(paths).astype(mean.value.dtype)
    if sums.forward is None:
        return unseen
    # Under a heavy tail they carry a share of the forward, which the others then clearly fall short of.
    forward = mean_of(sums.forward, held(sums.weight))
    # Chance explains three standard errors of that, and fewer once the error itself rests on few batches.
    batches = xp.asarray(_filled_batches(method, paths)).astype(mean.value.dtype)
    by_chance = xp.minimum(3, 12 * forward.support() / xp.maximum(batches, 1))
    missing = xp.maximum(1 - forward.value - by_chance * _error(method, forward, paths), 0)
    return unseen + xp.where(
        is_unbounded(row) & (stake > 0) & (paths >= _FEW_PATHS), row.market.spot * missing, 0
    )


class Finding(NamedTuple):
    """A price. Its error is the `noise` that the paths show, and what is `unseen` by them.

    `bias` is only the part that these very paths show.
    """

    price: Any
    noise: Any
    unseen: Any
    bias: Any

    @property
    def error(self) -> Any:
        return namespace(self.noise).hypot(self.noise, self.unseen)

    def estimate(self) -> Estimate:
        return Estimate(price=self.price, error=self.error, bias=self.bias)


def finding_of(
    method: Method, row: Job, main: Pass, known: Known | None, paths: Any, excess: Mean | None = None
) -> Finding:
    """`excess` is what the pass's grid adds to the price, from paths in the same batches."""
    sums = main.sums
    if isinstance(sums, greeks.Slopes):
        sums, known = sums.value, known and known._replace(value=known.value.value)
    mean, slope = price_of(sums, known and known.value)
    mean = mean if excess is None else mean.less(excess)
    still = Mean(*map(held, mean))
    noise = _error(method, still, paths)
    if known is not None:
        noise = noise + held(abs(slope * known.error))
    shown = 0 * noise
    if sums.rival is not None:
        shown = held(abs(mean_of(sums.payoff - sums.rival, sums.weight).value))
    price = method._bounded(row, Estimate(price=mean.value, error=noise, bias=shown)).price
    return Finding(price, noise, held(_unseen(method, row, main, still, paths)), shown)


def on_levels(method: Method, side: SidePasses, request: Request, levels: Sequence[int]) -> list[Mean]:
    """The estimates of the same paths on each of the coupled grids."""
    sums = side(request, "level", np.array(levels, np.int32))
    sums = [each.value if isinstance(each, greeks.Slopes) else each for each in sums]
    means = [mean_of(each.payoff, each.weight) for each in sums]
    if not method.control:
        return means
    controls = [mean_of(each.control, each.weight) for each in sums]
    slope = control_slope(means[-1], controls[-1])
    return [mean.less(control, slope) for mean, control in zip(means, controls, strict=True)]


def measured_bias(
    method: Method, side: SidePasses, request: Request, effort: Effort, error: Any
) -> bias.Bias:
    few = request._replace(paths=bias.probe_paths(request.paths, effort))
    return bias.step_bias(on_levels(method, side, few, bias.LEVELS), method._batches, error, effort)


def greeks_of(
    method: Method, row: Job, main: Pass, side: SidePasses, request: Request, known: Known | None
) -> Greeks:
    means = greeks.means_of(main.sums, known and known.value)
    xp = namespace(request.paths, main.effort.taken)
    paths, steps = (xp.asarray(each).astype(np.float32) for each in (request.paths, main.effort.taken))
    few = (xp.ceil(xp.maximum(paths * VOLGA_SHARE, _VOLGA_PATH_STEPS / steps) / ROUND) * ROUND).astype(
        np.uint32
    )
    few = xp.minimum(few, request.paths)
    volga: tuple[Any, Any] = (means.value.value * np.nan,) * 2
    if method._has_volga:
        shifts = np.array([-1, 1], request.aim.dtype) * greeks.VOLGA_STEP
        lower, higher = (
            greeks.means_of(each, None) for each in side(request._replace(paths=few), "shift", shifts)
        )
        found = greeks.volga_of(lower, higher, greeks.VOLGA_STEP * main.volatility)
        volga = found.value, _error(method, found, few)
    result = greeks.as_greeks(means, volga, row.model, lambda mean: _error(method, mean, request.paths))
    unseen = _unseen(method, row, main, means.value, request.paths)
    return method._bounded(row, greeks.widened(result, unseen, row.market.spot))
