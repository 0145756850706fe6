# Every target sets up what it needs in .venv, from Python 3.11 or later, a C compiler and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := setup.py $(wildcard pdisc/*.pyx pdisc/*/*.pyx pdisc/_simd/*)

.PHONY: build demo test lint bench

build: $(VENV)/.built

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: pyproject.toml $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

# The dependencies of an extra, such as .venv/.extra-dev, without building the kernels again.
$(VENV)/.extra-%: pyproject.toml | $(BIN)/python
	$(BIN)/python .ci/requirements.py $* > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	@touch $@

demo: build
	@$(BIN)/pdisc reproduce

test: build $(VENV)/.extra-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: build $(VENV)/.extra-bench
	$(BIN)/python benchmarks/run.py $(ONLY)
