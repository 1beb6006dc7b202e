"""A job priced outside `jit`: row by row, with more paths or steps if a tolerance asks, and with warnings."""

from typing import Any

import jax
import numpy as np

from svjjax._engines.monte_carlo import conclusion, tolerance
from svjjax._engines.monte_carlo.bias import steps_that_would_do
from svjjax._engines.monte_carlo.host import Advance, Outcome, Runner, host_rows
from svjjax._engines.monte_carlo.passes import Method
from svjjax._engines.monte_carlo.rows import Job
from svjjax._engines.monte_carlo.sampling import Request
from svjjax._validation import AccuracyWarning, warn

# A bias of this many standard errors clearly passes one.
_CLEARLY = 2.0


def priced(
    engine: Method, job: Job, shape: tuple[int, ...], request: Request, wanted: float | None,
    *, greeks: bool, advance: Advance | None = None,
) -> Any:  # fmt: skip
    """An `Estimate` or `Greeks` of NumPy arrays. `advance` hears of paths as each row does them."""
    indices, results, outcomes = [], [], []
    with np.errstate(all="ignore"), jax.debug_nans(False):
        for own, row in host_rows(job, shape, engine._widest):
            runner = Runner(engine._method(), row, request, greeks=greeks)
            if wanted:
                outcome = tolerance.Search(engine, runner, request, wanted).outcome()
            else:
                outcome = runner.outcome(request, advance)
            result: Any = outcome.found.estimate()
            if greeks:
                main = runner.main(outcome.request)
                result = conclusion.greeks_of(
                    runner.method, row, main, runner.side, outcome.request, runner.known
                )
            indices.append(own)
            results.append(jax.tree.map(lambda leaf, own=own: leaf[: len(own)], result))
            outcomes.append(outcome)
        _warn(type(engine).__name__, outcomes, wanted)
    place = np.argsort(np.concatenate(indices))
    return jax.tree.map(
        lambda *each: np.concatenate(each)[place].reshape(shape + each[0].shape[1:]), *results
    )


def _excess(outcome: Outcome, wanted: float | None) -> np.ndarray:
    """Each contract's bias, over the most that passes without a warning."""
    found = outcome.found
    # The rule for the default steps is cautious, and coarser grids overstate a bias of high order.
    clearly = _CLEARLY if outcome.request.steps else 2 * _CLEARLY
    floor = 1e3 * np.finfo(found.price.dtype).eps * abs(found.price) + 1e-12
    allowed = np.maximum(wanted - found.error if wanted else clearly * found.error, floor)
    return np.nan_to_num(np.where(outcome.bias.clear | bool(wanted), found.bias / allowed, 0))


def _warn(name: str, outcomes: list[Outcome], wanted: float | None) -> None:
    """Of the contract whose bias most clearly passes its standard error, or the tolerance."""
    worst = max(outcomes, key=lambda each: _excess(each, wanted).max())
    excess, steps = _excess(worst, wanted), int(worst.effort.taken)
    if excess[at := int(np.argmax(excess))] > 1:
        enough = steps_that_would_do(steps, 2 * _CLEARLY * excess[at], worst.bias.order[at])
        warn(
            f"{name} estimates the bias of its {steps:,} time steps at {worst.found.bias[at]:.2g}, against a "
            f"standard error of {worst.found.error[at]:.2g}. About steps={enough} would do.",
            AccuracyWarning,
        )
        return
    for request, effort, *_ in outcomes:
        if request.steps == 0 and effort.is_far_short:
            warn(
                f"{name} stopped at {effort.taken:,} time steps, and this model may need "
                f"{effort.needed:,}. Its estimate of the bias is rough.",
                AccuracyWarning,
            )
            return
