PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-all lint docs notebooks benchmarks

run: .venv/installed
	$(BIN)/jaxsyn run AMPA

test: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m "not slow"

test-all: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed
	$(BIN)/python docs/interface.py > docs/interface.md

notebooks: .venv/installed
	$(BIN)/jupyter-execute --inplace --timeout=-1 notebooks/*.ipynb

benchmarks: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
