PYTHON ?= python3
BIN := .venv/bin

# glibc then keeps the memory of NumPy's temporary arrays, in place of asking the kernel for it again and again.
KEEP_MEMORY := MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456

# Many tests wait on other processes, so there are more test processes than cores.
# Left to itself, xdist would put the largest groups before the longest tests.
PYTEST := $(KEEP_MEMORY) $(BIN)/python -m pytest -n 4 --dist loadgroup --no-loadscope-reorder

.PHONY: demo docs figures test test-slow test-long lint bytecode

demo: .venv/installed
	$(BIN)/python examples/satellite.py

# Rewrite the pages that are generated from the code, and then build the manual as a site.
docs: .venv/installed-docs
	$(BIN)/python -m tools.docs
	$(BIN)/python -m tools.docs.site build/site

# Redraw the manual's figures, by running the pages whose code saves them.
figures: bytecode
	$(BIN)/python examples/why_linking.py docs/figures/linking.png
	KEEP_FIGURES=1 $(PYTEST) --timeout 900 -m draws tests/project/test_docs.py

# With SLOW=1 the slow tests join the same session, so that they share its processes, clusters and browsers.
test: bytecode
	$(PYTEST) -m '$(if $(SLOW),,not slow and )not long'

test-slow: bytecode
	$(PYTEST) -m 'slow and not long'

# Too long for CI. Run them before a release.
test-long: bytecode
	$(PYTEST) --timeout 900 -m long
	.ci/lowest 3.11

# The tests start hundreds of processes. Where Python writes no bytecode, each would compile the source again.
bytecode: .venv/installed-dev
	$(BIN)/python -m compileall -q _linkgasp_common emulation linkgasp orchestrator simulators

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/python -m tools.check_docstrings

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed .venv/installed-docs
