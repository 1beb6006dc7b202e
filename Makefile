PYTHON ?= python3
VENV ?= .venv
NEWEST ?= python3.13
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadfile -q

.PHONY: demo test test-thorough test-newest test-wheel lint docs benchmark

demo: $(VENV)/.library
	mkdir -p out
	$(BIN)/svjjax calibrate --example dax --model heston --model bates --plot out/dax.png

test: $(VENV)/.test
	$(PYTEST) -m "not thorough"

test-thorough: $(VENV)/.thorough
	$(PYTEST) -m thorough

test-newest:
	$(MAKE) test PYTHON=$(NEWEST) VENV=.venv-newest

test-wheel:
	set -e; place=$$(mktemp -d); trap 'rm -r "$$place"' EXIT; \
	$(PYTHON) -m venv "$$place/venv"; "$$place/venv/bin/pip" install -q --no-compile .; cd "$$place"; \
	venv/bin/svjjax --version; \
	SVJJAX_CACHE=off venv/bin/svjjax calibrate --example dax --model heston --out fit.json --report fit.html

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/mkdocs build

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.library: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.thorough $(VENV)/.docs $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
