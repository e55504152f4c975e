PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS := commands single_curve ordered_states analyses weights weights_coverage assumptions simulation stratified rates many_sites reading portfolio inspection library decisions estimators systems

.PHONY: demo test slow engines lint examples site wheel floors pelicun benchmarks

demo: $(VENV)/.basic
	$(BIN)/bayesfrag demo

# The tests run in two processes, which would slow each other down with several threads each.
test slow engines: export OMP_NUM_THREADS = 1

test: $(VENV)/.full
	$(BIN)/pytest -q -n 2

slow: $(VENV)/.full
	$(BIN)/pytest -q -n 2 -m slow

# The slow tests that every change must pass, such as those that hold a fast engine to its PyMC model.
engines: $(VENV)/.full
	$(BIN)/pytest -q -n 2 -m engines

lint: $(VENV)/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# With KEEP=--keep, the notebooks' new outputs replace the old.
examples: $(VENV)/.full
	$(BIN)/pytest -q -m examples
	$(BIN)/python .ci/notebooks.py $(KEEP)

site: $(VENV)/.full
	$(BIN)/mkdocs build --strict

wheel: $(VENV)/.full
	.ci/installs $(BIN)/python

floors:
	.ci/floors $(PYTHON)

# pelicun pins older libraries, so it has an environment of its own.
pelicun: $(VENV)/.full .venv-pelicun/.ready
	$(BIN)/python benchmarks/against_pelicun.py
	$(BIN)/python benchmarks/random_buildings.py
	$(BIN)/python benchmarks/round_trip.py

benchmarks: $(VENV)/.full .venv-pelicun/.ready
	set -e; for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python benchmarks/$$name.py; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.basic: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.full: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[p58,recovery,cluster,systems,dev]"
	touch $@ $(VENV)/.basic

.venv-pelicun/.ready:
	$(PYTHON) -m venv .venv-pelicun
	.venv-pelicun/bin/python -m pip install --quiet --disable-pip-version-check pelicun==3.10.0
	touch $@
