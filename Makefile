# The first of these that is 3.11 or later.
NEW_ENOUGH := -c "import sys; sys.exit(sys.version_info < (3, 11))"
PYTHONS := python3 python3.13 python3.12 python3.11 python3.14 python
PYTHON ?= $(firstword $(foreach p,$(PYTHONS),$(shell $(p) $(NEW_ENOUGH) 2>/dev/null && echo $(p))))
OLDEST_RAY := 2.49.2
MIDDLE_RAYS := 2.50 2.51 2.52 2.53 2.54 2.55 2.56 2.57 2.58 2.59 2.60
LOWEST := .venv-lowest
VENV := .venv
BIN := $(VENV)/bin

.PHONY: setup demo test test-lowest test-oldest-ray test-each-ray test-recipes bench bench-quick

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
		--var reorder=0:100 --var order=1:200 --baseline reorder=30,order=50 --budget 200 --seed 1

test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q --numprocesses 3 --dist loadgroup

# The lowest release of each dependency that pyproject.toml allows, under the two main commands.
test-lowest:
	rm -rf $(LOWEST)
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--only-binary :all: --requirements pyproject.toml
	$(LOWEST)/bin/pip install --quiet --no-deps .
	$(LOWEST)/bin/python tests/recipes/check_commands.py

test-oldest-ray:
	$(MAKE) setup VENV=.venv-oldest-ray
	.venv-oldest-ray/bin/pip install --quiet "ray==$(OLDEST_RAY)"
	.venv-oldest-ray/bin/pytest -q tests/runtime

# The private Ray rests on Ray's private names, which any release may change.
test-each-ray:
	$(MAKE) setup VENV=.venv-oldest-ray
	set -e; for release in $(MIDDLE_RAYS); do \
		.venv-oldest-ray/bin/pip install --quiet "ray==$$release.*"; \
		.venv-oldest-ray/bin/pytest -q tests/runtime/test_embedded.py; \
	done

test-recipes: setup
	$(BIN)/pip install --quiet --editable ".[recipes]"
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest -q tests/recipes/check_recipes.py

# Some figures are wall-clock times, so leave the machine otherwise idle.
bench: setup
	$(BIN)/pip install --quiet --editable ".[bench]"
	$(BIN)/python workflows/benchmarks/bench.py $(NAMES)

bench-quick: setup
	$(BIN)/pip install --quiet --editable ".[bench]"
	$(BIN)/python workflows/benchmarks/bench.py --quick $(NAMES)
