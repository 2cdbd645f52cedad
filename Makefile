PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := $(BIN)/pytest --quiet --numprocesses auto --dist worksteal

# The tests start many daemons, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint format schemas bench soak pins

demo: $(VENV)/.installed
	$(BIN)/tieline demo

test: $(VENV)/.dev
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow
	TIELINE_TEST_DESK=node $(PYTEST) -m 'not whole_node' tests/core

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

format: $(VENV)/.dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

schemas: $(VENV)/.installed
	$(BIN)/python -m adapter.documents.formats.schemas

bench: $(VENV)/.installed
	$(BIN)/python -m benchmarks

soak: $(VENV)/.dev
	$(BIN)/python -m tests.simulation --seeds 360 --days 14 --mixed
	$(BIN)/python -m tests.simulation --seeds 2 --days 1 --crashes 1
	$(BIN)/python -m tests.simulation --intraday --seeds 384 --days 1
	$(BIN)/python -m tests.simulation --intraday --first-seed 384 --seeds 48 --days 2
	for mishap in going_back changed_settings one_sided_office downtime; do \
		$(BIN)/python -m tests.simulation --mishap $$mishap --seeds 60 --days 3 || exit; done

# Pins whatever the development environment now holds.
pins: $(VENV)/.dev
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[dev]'
	touch $@ $(VENV)/.installed
