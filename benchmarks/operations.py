"""The arithmetic that a JAX function does on given inputs, and the rate at which this machine can do it."""

import math

import jax
import numpy as np
from jax.extend import core

from benchmarks.harness import timed

# Operations for each real element, and for each complex one. Moving and selecting data is free.
_COSTS = {
    "add": (1, 2),
    "add_any": (1, 2),
    "sub": (1, 2),
    "mul": (1, 6),
    "div": (1, 11),
    "integer_pow": (1, 6),
}
_COSTS |= dict.fromkeys(("sqrt", "rsqrt", "max", "min", "xor", "shift_left", "shift_right_logical"), (1, 1))
_COSTS |= dict.fromkeys(("exp", "expm1", "log", "log1p", "tanh", "sin", "cos", "atan2"), (20, 60))


def _own(equation):
    name, result = equation.primitive.name, equation.outvars[0].aval if equation.outvars else None
    if name == "dot_general":
        (contracted, _), _ = equation.params["dimension_numbers"]
        return 2 * result.size * math.prod(equation.invars[0].aval.shape[axis] for axis in contracted)
    if name == "reduce_sum":
        return equation.invars[0].aval.size
    return result.size * _COSTS[name][result.dtype.kind == "c"] if name in _COSTS else 0


def _repeats(equation):
    """How often an equation runs its inner program. `fused` traces two copies, and runs one."""
    return 0.5 if equation.params.get("name") == "_mapped" else equation.params.get("length", 1)


def _inner(equation):
    """The program that an equation calls. Of a choice by platform, the CPU's comes first."""
    if equation.primitive.name == "reduce":
        return None
    found = [equation.params[key] for key in ("jaxpr", "call_jaxpr") if key in equation.params]
    found += equation.params.get("branches", ())
    return found[0] if found else None


def _is_branch(equation):
    return equation.primitive.name == "cond" and not equation.params.get("branches_platforms")


def _count_of(equation):
    """None if the count depends on the values, through a while loop or a branch."""
    if equation.primitive.name == "while" or _is_branch(equation):
        return None
    each = _fixed_count(inner) if (inner := _inner(equation)) else _own(equation)
    return None if each is None else each * _repeats(equation)


def _fixed_count(closed):
    counts = [_count_of(equation) for equation in closed.jaxpr.eqns]
    return None if None in counts else sum(counts)


class _Counter:
    def __init__(self):
        self.total, self.compiled = 0, {}

    def run(self, closed, *inputs):
        if id(closed) not in self.compiled:
            self.compiled[id(closed)] = _fixed_count(closed), jax.jit(core.jaxpr_as_fun(closed)), closed
        fixed, function, _ = self.compiled[id(closed)]
        if fixed is not None:
            self.total += fixed
            return function(*inputs)
        program = closed.jaxpr
        values = dict(zip([*program.constvars, *program.invars], [*closed.consts, *inputs], strict=True))

        def read(variables):
            return [v.val if isinstance(v, core.Literal) else values[v] for v in variables]

        for equation in program.eqns:
            values.update(zip(equation.outvars, self._equation(equation, read(equation.invars)), strict=True))
        return read(program.outvars)

    def _equation(self, equation, inputs):
        name, settings = equation.primitive.name, equation.params
        if name == "while":
            tests, steps = settings["cond_nconsts"], settings["cond_nconsts"] + settings["body_nconsts"]
            state = inputs[steps:]
            while self.run(settings["cond_jaxpr"], *inputs[:tests], *state)[0]:
                state = self.run(settings["body_jaxpr"], *inputs[tests:steps], *state)
            return state
        inner, count = _inner(equation), _count_of(equation)
        if count is None and name == "cond":
            return self.run(
                settings["branches"][int(inputs[0])] if _is_branch(equation) else inner, *inputs[1:]
            )
        if count is None:
            return self._scan(settings, inputs) if name == "scan" else self.run(inner, *inputs)
        self.total += count
        if name == "custom_jvp_call":
            return core.jaxpr_as_fun(inner)(*inputs)
        results = equation.primitive.bind(*inputs, **settings)
        return results if equation.primitive.multiple_results else [results]

    def _scan(self, settings, inputs):
        fixed, carried = settings["num_consts"], settings["num_carry"]
        state, rows, order = inputs[fixed : fixed + carried], [], -1 if settings["reverse"] else 1
        for n in range(settings["length"])[::order]:
            row = [each[n] for each in inputs[fixed + carried :]]
            results = self.run(settings["jaxpr"], *inputs[:fixed], *state, *row)
            state = results[:carried]
            rows.append(results[carried:])
        return [*state, *map(np.stack, zip(*rows[::order], strict=True))]


def count(function, *inputs):
    counter = _Counter()
    counter.run(jax.make_jaxpr(function)(*inputs), *jax.tree.leaves(inputs))
    return counter.total


def vector_rate():
    """Float64 operations a second on all the CPU's cores, in a large matrix product at its fastest."""
    matrix = np.random.default_rng(0).random((2000, 2000))
    return (
        2 * len(matrix) ** 3 / min(timed(lambda: matrix @ matrix, seconds=0, least=1).warm for _ in range(25))
    )
