"""Reference values from `../shared/reference`, as svjjax objects."""

import json
from pathlib import Path

import pytest

import svjjax as sj

SHARED = Path(__file__).parents[2] / "shared"


def shared_file(name):
    """A file of outside material that may lie beside the checkout. The test skips without it."""
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent")
    return SHARED / name


def reference_rows(name):
    return json.loads(shared_file(f"reference/{name}.json").read_text())


def model_of(row):
    return getattr(sj, row["model"])(**row["params"])


def market_of(row):
    return sj.Market(spot=row["spot"], rate=row["rate"], dividend=row["dividend"])
