PYTHON ?= python3
BIN := .venv/bin

.PHONY: stack dashboards demo test lint kernels soak bench accuracy

demo: .venv/installed
	$(BIN)/tailwatch demo

stack: .venv/installed
	$(BIN)/python -m deploy.stack

dashboards: .venv/installed-dev
	$(BIN)/python -m deploy.grafana.generator

test:
	$(MAKE) --no-print-directory -j 2 lint kernels
	$(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder -m "not long"

# Once, or every process that the first tests start would compile them for itself.
kernels: .venv/installed-dev
	$(BIN)/python -c 'from models.warm import compile_all; compile_all()'
	$(BIN)/python -c 'from streams.bursts import compile_kernels; compile_kernels()'

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tailwatch needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/installed

soak: .venv/installed-dev
	$(BIN)/pytest -m long
	$(BIN)/python -m tests.faults
	$(BIN)/python -m tests.soak

bench: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks

accuracy: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks.accuracy --write
	$(BIN)/python -m tests.benchmarks.derivative_accuracy --write
