"""`python -m benchmarks [NAME ...]` runs the `bench_NAME` modules and prints one Markdown table."""

import importlib
import os
import platform
import sys
from pathlib import Path

import jax

names = sys.argv[1:] or sorted(path.stem[6:] for path in Path(__file__).parent.glob("bench_*.py"))
print(
    f"Python {platform.python_version()}, JAX {jax.__version__}, {jax.devices()[0].device_kind}, "
    f"{os.cpu_count()} cores\n"
)
print("| Work | Measured | Target | Detail |\n|---|---|---|---|")
for name in names:
    for row in importlib.import_module(f"benchmarks.bench_{name}").run():
        print(f"| {' | '.join(row)} |", flush=True)
