"""What the commands' flags have in common."""

from typing import Any

import typer


def flag(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)
