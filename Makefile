PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := python -m pip install --quiet --disable-pip-version-check
PIP := $(BIN)/$(PIP_INSTALL)
LOWEST := build/lowest
TESTS := --numprocesses auto --maxprocesses 4

.PHONY: demo test test-lowest lint docs validate bench

demo: .venv/.installed
	@$(BIN)/msadapt demo

test: .venv/.developing
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --quiet $(TESTS)

# Old libraries call what their own, newer dependencies have deprecated.
test-lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/python -m pytest --quiet \
		-W ignore::DeprecationWarning $(TESTS)

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.developing
	$(BIN)/mkdocs build --strict

validate: .venv/.developing
	$(BIN)/python -m tests.validation.study $(SECTIONS)

bench: .venv/.developing
	$(BIN)/python -m tests.benchmarks.speed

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

# Exact pins, because a resolver would pass in silence over a minimum that cannot be installed.
$(LOWEST)/.installed: pyproject.toml plugins/msadapt-qtwist/pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/lowest_versions.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/$(PIP_INSTALL) --requirement $(LOWEST)/pins.txt --editable . --editable plugins/msadapt-qtwist
	@touch $@
