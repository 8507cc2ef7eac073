PYTHON ?= python3
BIN := .venv/bin

.PHONY: reproduce test benchmark clean

reproduce: .venv/has-core
	$(BIN)/phasegad reproduce

test: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2

# make benchmark ONLY="headline step" runs those parts alone.
benchmark: .venv/has-benchmark
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv build dist *.egg-info figures data/*.nc

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
