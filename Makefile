PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

# Without bytecode, every process that the tests start would compile SymPy and Numba from source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs wheel-check benchmark

demo: $(VENV)/.popdsl
	$(BIN)/popdsl analyze predator_prey
	$(BIN)/popdsl simulate predator_prey --replicates 1000 --seed 1

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# It fails on a broken link or anchor, and on a page that README.md does not list.
docs: $(VENV)/.dev
	$(BIN)/mkdocs build

wheel-check: $(VENV)/.dev
	$(BIN)/python .ci/check_wheel.py

benchmark: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.popdsl: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ $(VENV)/.popdsl

$(VENV)/.benchmarks: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	$(BIN)/python -m pip install --quiet numbalsoda || echo "numbalsoda did not build, so it is skipped"
	touch $@ $(VENV)/.popdsl
