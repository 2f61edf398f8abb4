PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint validate bench

demo: .venv/.installed
	@$(BIN)/msadapt demo

test: .venv/.developing
	$(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

validate: .venv/.developing
	$(BIN)/python -m tests.validation.study $(SECTIONS)

bench: .venv/.developing
	$(BIN)/python -m tests.benchmarks.speed $(PEERS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("msadapt needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.installed: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	@$(BIN)/python -m compileall -q msadapt hypotheses
	@touch $@

.venv/.developing: pyproject.toml plugins/msadapt-qtwist/pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[dev]' --editable plugins/msadapt-qtwist
	@$(BIN)/python -m compileall -q msadapt hypotheses
	@touch $@ .venv/.installed
