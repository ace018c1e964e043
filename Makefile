PYTHON ?= python3
BIN := .venv/bin

# Many tests wait on other processes, so there are more test processes than cores.
PYTEST := $(BIN)/python -m pytest -n 4 --dist loadgroup

.PHONY: demo test test-slow test-long lint bytecode

demo: .venv/installed
	$(BIN)/python examples/satellite.py

test: bytecode
	$(PYTEST) -m 'not slow and not long'

# Left to itself, xdist would put the largest groups before the longest tests.
test-slow: bytecode
	$(PYTEST) --no-loadscope-reorder -m 'slow and not long'

# Too long for CI. Run them before a release.
test-long: bytecode
	$(PYTEST) --no-loadscope-reorder --timeout 900 -m long
	.ci/lowest 3.11

# The tests start hundreds of processes. Where Python writes no bytecode, each would compile the source again.
bytecode: .venv/installed-dev
	$(BIN)/python -m compileall -q emulation orchestrator simulators

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
