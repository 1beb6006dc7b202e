"""Programs and files written against a release keep working.

Each `interface-*.json` lists what that release added or changed: "*, " marks a keyword-only argument. The fit
files were saved by the releases themselves. Never edit any of them to make a test pass.
"""

import functools
import gzip
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import typer

import svjjax as sj
from svjjax._cli import _application

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("interface-*.json"))}
# The model and contract now decide these, and any explicit value keeps its meaning.
DEFAULTS_MADE_AUTOMATIC = {("MonteCarlo", "steps"), ("LeastSquaresMonteCarlo", "steps")}


def found(name):
    return functools.reduce(getattr, name.split("."), sj)


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in RELEASES for name in RELEASES[r]["calls"]])
def test_every_argument_keeps_its_name_position_and_default(release, name):
    now = {n: p for n, p in inspect.signature(found(name)).parameters.items() if n != "self"}
    by_position = [n for n, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    given = set()
    for place, entry in enumerate(RELEASES[release]["calls"][name]):
        argument, _, default = entry.lstrip("*, ").partition("=")
        given.add(argument)
        if entry.startswith("**"):
            assert any(p.kind is p.VAR_KEYWORD for p in now.values())
            continue
        assert argument in now and now[argument].kind is not now[argument].POSITIONAL_ONLY
        if not entry.startswith("*"):
            assert by_position[place] == argument
        if default and (name, argument) not in DEFAULTS_MADE_AUTOMATIC:
            assert repr(now[argument].default) == default
    added = [p for n, p in now.items() if n not in given and not n.startswith("_")]
    assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_and_attribute_is_still_offered(release):
    for name in [*RELEASES[release]["calls"], *RELEASES[release]["attributes"]]:
        owner, _, own = name.rpartition(".")
        assert own in (sj.plot.__all__ if owner == "plot" else dir(found(owner)) if owner else sj.__all__)
    for name, attributes in RELEASES[release]["attributes"].items():
        assert set(attributes) <= set(dir(found(name)))


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_is_still_offered(release):
    for command, flags in RELEASES[release]["flags"].items():
        parameters = typer.main.get_command(_application()).commands[command].params
        assert set(flags) <= {flag for p in parameters for flag in p.opts + p.secondary_opts}


def test_a_version_1_fit_file_opens_whole(tmp_path):
    path = HERE / "fit-v1-heston.json"
    saved, fit = json.loads(path.read_text()), sj.load_fit(path)
    assert type(fit.model) is sj.Heston
    assert (vars(fit.model), vars(fit.stderr)) == (saved["parameters"], saved["stderr"])
    assert (fit.converged, fit.steps, list(fit.notes)) == (True, 25, saved["notes"])
    assert fit.rmse == pytest.approx(saved["rmse"], rel=1e-14)
    assert fit.quotes.market == sj.Market(**saved["market"])
    np.testing.assert_array_equal(fit.residuals, saved["residuals"])
    for name in ("strike", "maturity", "vol"):
        np.testing.assert_array_equal(getattr(fit.quotes, name), saved["quotes"][name])
    fit.save(tmp_path / "again.json")
    assert sj.load_fit(tmp_path / "again.json") == fit


def unpacked(name, folder):
    (folder / "fit.json").write_bytes(gzip.decompress((HERE / f"fit-v2-{name}.json.gz").read_bytes()))
    return folder / "fit.json"


@pytest.mark.parametrize(
    ("name", "kind"), [("clock", sj.Clocked), ("local-vol", sj.LocalVol), ("leverage", sj.Leveraged)]
)
def test_a_version_2_fit_file_opens_whole(name, kind, tmp_path):
    path = unpacked(name, tmp_path)
    saved, fit = json.loads(path.read_text()), sj.load_fit(path)
    fit.save(path)
    again = json.loads(path.read_text())
    assert type(fit.model) is kind and again.pop("rmse") == pytest.approx(saved.pop("rmse"), rel=1e-14)
    assert again == saved and saved["version"] == 2


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "price", "within"),
    [("clock", 4.2971824, 1e-7), ("local-vol", 4.1632234, 1e-7), ("leverage", 4.163432, 1e-3)],
)
def test_a_version_2_fit_gives_the_price_that_it_gave_then(name, price, within, tmp_path):
    """The last is the lattice's, and so within its error."""
    model, put = (
        sj.load_fit(unpacked(name, tmp_path)).model,
        sj.European(strike=95.0, maturity=0.7, kind="put"),
    )
    assert sj.price(model, sj.Market(spot=100.0, rate=0.02), put) == pytest.approx(price, abs=within)
