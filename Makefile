PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder
LOWEST := build/lowest
OLDEST_PYTHON := $(shell sed -n 's/^requires-python = ">=\(.*\)"/\1/p' pyproject.toml)

.PHONY: demo test slow-tests lint docs notebooks stored-notebooks lowest benchmarks

demo: .venv/installed
	$(BIN)/bezime demo --out demo

test: .venv/installed
	$(PYTEST) -m "not slow"

# Calibration by repeated fits, long samplers, several devices, and the releases' numbers, compiled as for a user.
slow-tests: .venv/installed
	XLA_FLAGS= $(PYTEST) -m "slow or release"

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src
	$(BIN)/lint-imports

# The manual, as site/index.html. A broken link or anchor fails the build.
docs: .venv/installed
	$(BIN)/mkdocs build --strict

# Checks that the notebooks run, and changes no file.
notebooks: .venv/installed
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --timeout=900 notebooks/*.ipynb

# Runs the notebooks, and stores them with their new outputs. NOTEBOOKS=notebooks/1_first_fit.ipynb chooses one.
stored-notebooks: .venv/installed
	PATH="$(abspath $(BIN)):$$PATH" python notebooks/store.py $(NOTEBOOKS)

# The demo on the oldest Python and the lowest versions that pyproject.toml allows. uv fetches that Python if need be.
lowest:
	rm -rf $(LOWEST)
	$(PYTHON) -m venv $(LOWEST)/uv
	$(LOWEST)/uv/bin/python -m pip install --quiet uv
	$(LOWEST)/uv/bin/uv venv --quiet --python $(OLDEST_PYTHON) $(LOWEST)/venv
	$(LOWEST)/uv/bin/uv pip install --quiet --python $(LOWEST)/venv --resolution lowest-direct ".[bayes]"
	$(LOWEST)/venv/bin/python .ci/check_lowest.py
	$(LOWEST)/venv/bin/bezime demo --out $(LOWEST)/demo
	$(LOWEST)/venv/bin/python -c "import arviz, numpyro, bezime; print(bezime.load('$(LOWEST)/demo/fit.nc').theta)"

# Needs R and the NHANES files: see docs/performance.md.
benchmarks: .venv/installed
	$(BIN)/python -m pip install --quiet statsmodels
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
