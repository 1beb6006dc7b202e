"""The pages of the site that are made from other files: the README, CONTRIBUTING.md and the docstrings."""

import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

import svjjax as sj

ROOT = Path(__file__).parents[1]


def _from_the_root(name):
    text = (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")
    return re.sub(r"\[(\w+)\]\(notebooks\)", r"\1, in `notebooks/`", text).replace(
        "(CONTRIBUTING", "(contributing"
    )


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    shown = [
        p.replace(annotation=p.empty) for p in parameters if p.name != "self" and not p.name.startswith("_")
    ]
    return str(inspect.Signature(shown))


def _entry(name, value, level):
    is_warning = isinstance(value, type) and issubclass(value, Warning)
    yield f"{level} {name}"
    if callable(value) and not is_warning:
        yield f"```python\n{name}{_signature(value)}\n```"
    text, prompt, example = inspect.cleandoc(value.__doc__).partition(">>> ")
    yield text
    if example:
        yield f"```pycon\n{prompt}{example}\n```"
    for own, member in vars(value).items() if isinstance(value, type) else ():
        if not own.startswith("_") and isinstance(member, property | type(_entry)) and member.__doc__:
            yield from _entry(f"{name}.{own}", member, "###")


def _reference():
    yield "# Every name, from its docstring"
    yield "The examples assume `import jax, jax.numpy as jnp, numpy as np, svjjax as sj`."
    for module, prefix in ((sj, ""), (sj.plot, "plot.")):
        for name in sorted(module.__all__, key=str.lower):
            yield from _entry(prefix + name, getattr(module, name), "##")


def on_files(files, config):
    pages = {
        "index.md": _from_the_root("README.md"),
        "contributing.md": _from_the_root("CONTRIBUTING.md"),
        "reference.md": "\n\n".join(_reference()),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files
