PYTHON ?= python3
BIN := .venv/bin
OLDEST := build/oldest
NEWEST := build/newest
NEWEST_PYTHON := 3.14
# Python compiles only the modules that it imports, and once: far less than pip would compile.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reproduce figures test quick test-oldest test-newest benchmark clean

reproduce: .venv/has-core
	$(BIN)/phasegad reproduce

# The pictures that the manual shows, small enough to commit.
figures: reproduce
	$(BIN)/python docs/draw_figures.py

test: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2 --dist worksteal

# For use while editing: under two minutes.
quick: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

# Each "name>=version" of install_requires becomes "name==version", in an environment of its own.
test-oldest: $(OLDEST)/is-ready
	$(OLDEST)/bin/pytest -q --noconftest --disable-warnings tests/test_essentials.py

# The environment is made afresh each time, so that pip chooses the newest libraries.
test-newest:
	rm -rf $(NEWEST)
	if python$(NEWEST_PYTHON) --version 2>/dev/null; then \
		python$(NEWEST_PYTHON) -m venv $(NEWEST); \
	elif conda=$$(command -v micromamba || command -v conda); then \
		"$$conda" create --yes --quiet --prefix "$(CURDIR)/$(NEWEST)" \
			--override-channels --channel conda-forge python=$(NEWEST_PYTHON) pip; \
	else \
		echo "This needs python$(NEWEST_PYTHON), micromamba or conda on the PATH." >&2; exit 1; \
	fi
	$(NEWEST)/bin/python -m pip install --quiet --editable ".[test]"
	$(NEWEST)/bin/pytest -q -n 2 --dist worksteal

# make benchmark ONLY="headline step" runs those parts alone.
benchmark: .venv/has-benchmark
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv build dist *.egg-info data/*.nc

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".$(if $(filter core,$*),,[$*])"
	touch $@

$(OLDEST)/is-ready: setup.cfg pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^install_requires/,/^$$/s/>=/==/p' setup.cfg > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile -r $(OLDEST)/pins.txt pytest --editable .
	touch $@
