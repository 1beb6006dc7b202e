"""Long jobs on a CPU, with each core walking its own chunks.

Inside one program XLA shares each operation among the cores, and they spend much of their time passing
arrays to each other. Outside `jit`, host threads can give each core whole chunks that stay in its cache.
"""

import functools
import itertools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from svjjax._engines.monte_carlo.engine import MonteCarlo, Plan
from svjjax._node import in_working_dtype
from svjjax._validation import is_traced

_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}
_CHUNK = 2048
_PIECES_A_THREAD = 8
# Shorter jobs gain too little, and the sums of more contracts take too much memory.
_LEAST_PATH_STEPS = 2**24
_MOST_CONTRACTS = 256


def _piece(job: Any, engine: MonteCarlo, plan: Plan, span: Any, greeks: bool) -> Any:
    model, market, contract = in_working_dtype(job)
    return engine._piece(model, market, contract, plan, span, greeks=greeks)


def _handed_over(job: Any, engine: MonteCarlo, plan: Plan, span: Any, greeks: bool) -> Any:
    """JAX 0.10 starts no second call until the first reaches the thread pool, as a matrix product does."""
    square = jnp.full((256, 256), span[1], jnp.float32)
    never = (square @ square).min() < 0
    return _piece(job, engine, plan, (span[0] + never, span[1]), greeks)


piece = jax.jit(_piece, static_argnames="greeks")
_piece_on_one_core = jax.jit(_handed_over, static_argnames="greeks", compiler_options=_OPTIONS)


def _suits_threads(job: Any, engine: Any, plan: Plan) -> bool:
    return (
        type(engine) is MonteCarlo
        and engine.paths * max(engine.steps, _dates(job[2])) >= _LEAST_PATH_STEPS
        and 0 < math.prod(plan.shape) <= _MOST_CONTRACTS
        and (jax.default_backend(), jax.device_count()) == ("cpu", 1)
        and not is_traced(job, engine, jnp.zeros(()) + 1)
    )


def _dates(contract: Any) -> int:
    monitoring = getattr(contract, "monitoring", None)
    return 1 if monitoring is None else monitoring.count or np.size(monitoring.dates)


def presummed(
    job: Any, engine: Any, plan: Any, *, greeks: bool, advance: Callable[[int], Any] | None = None
) -> Any:
    """`plan`, with the sums over all paths in it if `job`, a (model, market, contract), suits threads.

    `advance` is told how many paths each piece did.
    """
    if not _suits_threads(job, engine, plan):
        return plan
    threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    number, size = chunks = engine._chunks(_CHUNK // (2 if greeks else 1))
    edges = np.unique(np.linspace(0, number, _PIECES_A_THREAD * threads + 1).astype(np.int32))
    run = functools.partial(_piece_on_one_core, job, engine, plan._with(chunks=chunks), greeks=greeks)
    pool = ThreadPoolExecutor(threads)
    try:
        # A precision that the caller set for its own thread alone would not reach the others.
        if pool.submit(jnp.result_type, float).result() != jnp.result_type(float):
            return plan
        total, spans = run((edges[0], edges[0])), list(itertools.pairwise(edges))
        for span, sums in zip(spans, pool.map(lambda s: jax.block_until_ready(run(s)), spans), strict=True):
            total = jax.tree.map(np.add, jax.device_get(total), jax.device_get(sums))
            if advance is not None:
                advance(min(int(span[1]) * size, engine.paths) - int(span[0]) * size)
    finally:
        pool.shutdown(cancel_futures=True)
    return plan._with(sums=total)
