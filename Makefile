PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test

demo: .venv/core
	$(BIN)/cplex-model solve transport

test: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy cplex_model solvers models
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

.venv/core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

.venv/test: .venv/core
	$(BIN)/pip install --quiet --no-compile --editable ".[test]"
	touch $@
