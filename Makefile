# Each target builds the virtual environment first, if it is missing or out of date.
PYTHON ?= python3
VENV ?= .venv
STUDY ?= params/workers_comp.yaml
BIN := $(VENV)/bin
READY := $(VENV)/.installed
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: report test test-slow lint lab bench truth notebooks

report: $(READY)
	$(BIN)/workbench run $(STUDY)

test: $(READY)
	$(PYTEST) -m "not slow"

# The wheel in a new environment, whole runs, and long simulations.
test-slow: $(READY)
	$(PYTEST) -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lab: $(READY)
	$(BIN)/workbench lab $(STUDY)

bench: $(READY)
	$(BIN)/python -m benchmarks

# Prices simulated books of known true cost.
truth: $(READY)
	$(BIN)/python -m truth

# Saves the notebooks' outputs on the small study, which the tests compare against.
notebooks: $(READY)
	$(BIN)/python -m tools.refresh_notebooks

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
