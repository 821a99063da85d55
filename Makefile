# The first of these that is 3.11 or later.
NEW_ENOUGH := -c "import sys; sys.exit(sys.version_info < (3, 11))"
PYTHONS := python3 python3.13 python3.12 python3.11 python3.14 python
PYTHON ?= $(firstword $(foreach p,$(PYTHONS),$(shell $(p) $(NEW_ENOUGH) 2>/dev/null && echo $(p))))
OLDEST_RAY := 2.49.2
VENV := .venv
BIN := $(VENV)/bin
BENCH := $(BIN)/python workflows/benchmarks

.PHONY: setup demo test test-oldest-ray test-recipes bench bench-speed bench-quality bench-conflicts bench-setup

setup: $(VENV)/.ready

# Compiling now spares every later start of a worker the work.
$(VENV)/.ready: pyproject.toml
	$(if $(PYTHON),,$(error No Python 3.11 or later was found. Install one, or name it: make PYTHON=PATH))
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q cglo_dist simulators workflows
	touch $@

demo: setup
	$(BIN)/cglo run simulators/examples/inventory.py:simulate \
		--var reorder=0:100 --var order=1:200 --budget 2000 --seed 1

test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q

test-oldest-ray:
	$(MAKE) setup VENV=.venv-oldest-ray
	.venv-oldest-ray/bin/pip install --quiet "ray==$(OLDEST_RAY)"
	.venv-oldest-ray/bin/pytest -q tests/runtime

test-recipes: setup
	$(BIN)/pip install --quiet --editable ".[recipes]"
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest -q tests/recipes/check_recipes.py

bench: bench-speed bench-quality bench-conflicts

bench-setup: setup
	$(BIN)/pip install --quiet --editable ".[peers]"

# Wall-clock figures: leave the machine otherwise idle.
bench-speed: bench-setup
	$(BENCH)/model_speed.py --peers botorch,optuna
	$(BENCH)/scaling.py
	$(BENCH)/speed_two_workers.py
	$(BENCH)/speed_busy.py
	$(BENCH)/speed_fits.py
	$(BENCH)/speed_startup.py
	$(BENCH)/speed_tune.py
	$(BENCH)/virtual_clock.py
	$(BENCH)/virtual_clock.py widths
	$(BENCH)/virtual_clock.py check

bench-quality: bench-setup
	$(BENCH)/quality.py
	$(BENCH)/ablation.py
	$(BENCH)/simopt_problems.py
	$(BENCH)/paper_comparison.py

bench-conflicts: setup
	$(BENCH)/conflicts_simulator.py
	$(BENCH)/conflicts_strait.py
	$(BENCH)/reading.py
