"""Every public name has an example in its docstring, and the example runs."""

import doctest

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest

import svjjax as sj

PUBLIC = {name: getattr(sj, name) for name in sj.__all__}
PUBLIC |= {f"plot.{name}": getattr(sj.plot, name) for name in sj.plot.__all__}


def example(name):
    imported = {"sj": sj, "np": np, "jax": jax, "jnp": jnp, "__name__": "example"}
    return doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, imported, name, None, None)


def test_every_public_name_has_an_example_that_uses_it():
    unused = [name for name in PUBLIC if not any(f"sj.{name}" in e.source for e in example(name).examples)]
    # Results are made by a verb, not by name.
    assert unused == ["Estimate", "ExerciseBoundary", "Fit", "Greeks", "Hedge", "Leveraged", "Paths"]
    assert all(example(name).examples for name in unused)


@pytest.mark.thorough
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example(name)).failed == 0
