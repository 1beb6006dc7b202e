"""The search for each expiry's local vol in turn, and the derivatives of what it finds."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve

from svjjax._backend import ONE_CORE, QUICK_TO_COMPILE, program, scan, while_loop
from svjjax._calibration.local.smile import KNOTS, Past, Period, Smile, Taste
from svjjax._numerics import dupire, moneyness
from svjjax._numerics.sensitivity import not_differentiable

# The first steps widen every tolerance to at least these, so that no quote is given up before it is tried.
_WIDENED = (0.05, 0.015, 0.004, 0.0)
# After so many steps, a search that creeps along a flat valley for less than this gain has ended.
_PATIENCE, _LEAST_GAIN = 25, 1e-4
_INNER_STEPS, _LONGEST_MOVE = 5, 1.0


class Curves(NamedTuple):
    """By expiry, at the nodes of `moneyness`: the log local vol, and the prior that it leaves."""

    log_vols: Array
    prior: Array


class Found(NamedTuple):
    """By expiry: the spline, its curves, and how the search ended."""

    knots: Array
    curves: Curves
    steps: Array
    converged: Array


class _Search(NamedTuple):
    taken: Array
    knots: Array
    masses: Array
    converged: Array


def _move(period: Period, knots: Array, misses: Array, jacobian: Array, tolerance: Array) -> Array:
    """Towards the least cost, if misses were linear in the knots."""
    taste, scaled = period.taste, jacobian / tolerance[:, None]
    shares = jnp.array([1, 0.5, 0.2, 0.05, 0], knots.dtype)

    def improve(_: Any, move: Array) -> Array:
        z = misses / tolerance + scaled @ move
        secant, curvature = taste.stiffness(z)
        gradient = (period.weight * secant * z) @ scaled + period.penalty(knots + move)[1]
        stiffness = period.weight * jnp.maximum(curvature, 0.2 * secant)
        hessian = scaled.T @ (stiffness[:, None] * scaled) + 2 * (period.bending + period.pull)
        trials = move[None] - shares[:, None] * cho_solve(cho_factor(hessian), gradient)[None]
        costs = jax.vmap(lambda m: period.cost(knots + m, misses + jacobian @ m, tolerance))(trials)
        return trials[jnp.argmin(costs)]

    move = lax.fori_loop(0, _INNER_STEPS, improve, jnp.zeros_like(knots))
    return move / jnp.maximum(abs(move).max() / _LONGEST_MOVE, 1)


def _search(period: Period, most: Array) -> _Search:
    """Gauss-Newton steps, each cut back until it lowers the cost."""
    smile, dtype = period.smile, period.prior.dtype
    settled = float(jnp.finfo(dtype).eps) ** 0.3

    def step(state: _Search) -> _Search:
        knots, widened = (
            state.knots,
            jnp.asarray(_WIDENED, dtype)[jnp.minimum(state.taken, len(_WIDENED) - 1)],
        )
        tolerance = jnp.maximum(smile.tolerance, widened)
        jacobian, misses = jax.jacfwd(lambda k: (period.misses(period.masses(k)),) * 2, has_aux=True)(knots)
        move, cost = _move(period, knots, misses, jacobian, tolerance), period.cost(knots, misses, tolerance)

        def shorter(trial: Any) -> Any:
            moved = knots + 0.4 * trial[0] * move
            masses = period.masses(moved)
            return 0.4 * trial[0], masses, period.cost(moved, period.misses(masses), tolerance)

        def is_poor(trial: Any) -> Array:
            return (trial[0] > 2) | (~(trial[2] <= cost) & (trial[0] * abs(move).max() > settled))

        share, masses, reached = while_loop(is_poor, shorter, (jnp.asarray(2.5, dtype), state.masses, cost))
        is_idle = (state.taken >= _PATIENCE) & (cost - reached < _LEAST_GAIN)
        converged = (widened == 0) & ((share * abs(move).max() <= settled) | is_idle)
        return _Search(state.taken + 1, knots + share * move, masses, converged)

    first = _Search(jnp.int32(0), period.prior, period.past.masses, smile.steps == 0)
    return while_loop(lambda state: ~state.converged & (state.taken < most), step, first)


def _today(smiles: Smile) -> Past:
    """The first prior is flat, at the first expiry's mean log vol."""
    level = (smiles.weight[0] * jnp.log(smiles.vol[0])).sum() / smiles.weight[0].sum()
    return Past(dupire.Chain.of().today(level.dtype), jnp.full(moneyness.COUNT, level))


def _swept(smiles: Smile, taste: Taste, most: Array) -> Found:
    def fit(past: Past, smile: Smile) -> tuple[Past, Found]:
        period = Period(smile, past, taste)
        count, knots, masses, converged = _search(period, most)
        past = period.after(knots, masses)
        return past, Found(knots, Curves(period.log_vols(knots), past.prior), count, converged)

    with jax.default_matmul_precision("highest"):
        return scan(fit, _today(smiles), smiles)[1]


swept = program(_swept, ONE_CORE)


def _moves_of_knots(smile: Smile, past: Past, taste: Taste, knots: Array) -> Any:
    """Their derivatives, on a last axis, by the smile's `_moving` fields and by the past.

    By the implicit function theorem, they keep the cost's gradient at zero.
    """

    def cost(knots: Array, moving: tuple[Array, ...], past: Past) -> Array:
        period = Period(Smile(*moving, *smile[len(moving) :]), past, taste, reverse=True)
        return period.cost(knots, period.misses(period.masses(knots)), period.smile.tolerance)

    hessian, *mixed = jax.jacfwd(jax.grad(cost, (0, 1, 2)))(knots, _moving(smile), past)
    inverse = jnp.linalg.inv(hessian)
    return jax.tree.map(lambda rows: -rows @ inverse, mixed)


def _moving(smile: Smile) -> tuple[Array, ...]:
    return smile.x, smile.vol, smile.tolerance


def _following(smiles: Smile, taste: Taste, knots: Array) -> Curves:
    """The curves of the fitted `knots`, with the first derivatives that keep them fitted."""

    def follow(past: Past, inputs: tuple[Smile, Array]) -> tuple[Past, Curves]:
        smile, knots = inputs
        given = [_moving(smile), past]
        unmoved = jax.tree.map(lambda leaf: jnp.zeros((len(leaf), KNOTS), leaf.dtype), given)
        held = lax.stop_gradient((smile, past, taste, knots))
        moves = lax.cond(smile.steps > 0, _moves_of_knots, lambda *_: unmoved, *held)
        for leaf, rows in zip(jax.tree.leaves(given), jax.tree.leaves(moves), strict=True):
            knots += (leaf - lax.stop_gradient(leaf)) @ rows
        period = Period(smile, past, taste, reverse=True)
        past = period.after(knots, period.masses(knots))
        return past, Curves(period.log_vols(knots), past.prior)

    with jax.default_matmul_precision("highest"):
        return scan(follow, _today(smiles), (smiles, knots))[1]


@jax.custom_jvp
def followed(smiles: Smile, taste: Taste, found: Found) -> Curves:
    """`found.curves`, with their first derivatives by the smiles."""
    return found.curves


@followed.defjvp
def _followed_jvp(primals: Any, tangents: Any) -> tuple[Curves, Curves]:
    smiles, taste, found = not_differentiable(primals, "a fit of LocalVol has first derivatives only")
    _, changes = jax.jvp(lambda each: _following(each, taste, found.knots), (smiles,), tangents[:1])
    return found.curves, changes


@functools.partial(program, options=(*ONE_CORE, *QUICK_TO_COMPILE))
def pulled_back(smiles: Smile, taste: Taste, knots: Array, slopes: Curves) -> Array:
    """From stacked derivatives by the curves to those by the smiles' vols."""
    _, pull = jax.vjp(lambda vol: _following(smiles._replace(vol=vol), taste, knots), smiles.vol)
    return lax.map(pull, slopes)[0]
