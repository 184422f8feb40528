PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint notebooks benchmarks

demo: .venv/installed
	$(BIN)/bezime demo --out demo

test: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src
	$(BIN)/lint-imports

notebooks: .venv/installed
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --timeout=900 notebooks/*.ipynb

# Needs R and the NHANES files: see docs/performance.md.
benchmarks: .venv/installed
	$(BIN)/python -m pip install --quiet statsmodels
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
