# Each target builds the virtual environment first, if it is missing or out of date.
PYTHON ?= python3
VENV ?= .venv
STUDY ?= params/workers_comp.yaml
BIN := $(VENV)/bin
READY := $(VENV)/.installed
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
ON_TWO_CORES := -q -n 2 --dist loadfile --no-loadscope-reorder
# The tests start many processes, which would each compile the package if Python kept no bytecode.
PYTEST := PYTHONDONTWRITEBYTECODE= $(ONE_THREAD) $(BIN)/pytest $(ON_TWO_CORES)
OLDEST ?= .venv-oldest
# These use every dependency, take a study to its PDF, and check the released studies' prices.
OLDEST_TESTS ?= tests/released tests/files tests/data tests/report tests/test_dependencies.py \
	tests/publish/test_whole_run.py tests/publish/test_batch.py tests/lab/test_lab.py \
	tests/models/test_references.py tests/models/test_estimators.py tests/models/test_glm.py \
	tests/models/graduated/test_graduation_twins.py tests/recipe/test_boosted.py \
	tests/study/test_command_line.py tests/study/test_study_file.py \
	tests/tariff/test_tariff_workbook.py tests/views/test_data_views.py

.PHONY: report test test-slow test-oldest lint lab bench truth notebooks

report: $(READY)
	$(BIN)/workbench run $(STUDY)

test: $(READY)
	$(PYTEST) -m "not slow"

# The wheel in a new environment, whole runs, and long simulations.
test-slow: $(READY)
	$(PYTEST) -m slow

# With each dependency at its lower bound. Old releases use what their own dependencies deprecate.
test-oldest: $(OLDEST)/.installed
	$(ONE_THREAD) $(OLDEST)/bin/pytest $(ON_TWO_CORES) -W ignore::DeprecationWarning $(OLDEST_TESTS)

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

$(OLDEST)/.installed: pyproject.toml tools/lower_bounds.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) -m tools.lower_bounds > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --only-binary :all: \
		--constraint $(OLDEST)/bounds.txt --editable ".[dev]"
	touch $@
