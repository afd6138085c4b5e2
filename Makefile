PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test-quick test test-all test-newest test-lowest lint hooks docs notebooks benchmarks

run: .venv/installed
	$(BIN)/jaxsyn run AMPA --train 5@50Hz --set probability=0.6 --set recovery_time=60

test-quick: .venv/installed
	$(BIN)/python -m tests.quick -n 2 --dist loadfile --no-loadscope-reorder

test: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder --turn

test-all: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

test-newest:
	.ci/newest

test-lowest:
	.ci/lowest

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

hooks: .venv/installed
	$(BIN)/python -m pip install --quiet pre-commit
	$(BIN)/pre-commit install

# mkdocstrings looks on the path for ruff, with which it lays out signatures.
docs: .venv/installed-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" mkdocs build

notebooks: .venv/installed
	TQDM_DISABLE=1 $(BIN)/jupyter-execute --inplace --timeout=-1 notebooks/*.ipynb

benchmarks: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv/installed-docs: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@
