PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Most of the tests' time is compiling, so the workers share what they compile.
PYTEST := JAX_COMPILATION_CACHE_DIR=$(CURDIR)/.jax_cache $(BIN)/pytest -n 2 --dist loadfile -q

.PHONY: demo test test-thorough lint benchmark

demo: $(VENV)/.library
	mkdir -p out
	$(BIN)/svjjax calibrate --example dax --model heston --model bates --plot out/dax.png

test: $(VENV)/.test
	$(PYTEST) -m "not thorough"

test-thorough: $(VENV)/.test
	$(PYTEST) -m thorough

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.library: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
