PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs wheel-check

demo: $(VENV)/base-installed
	$(BIN)/irpipe demo irpipe-demo

test: $(VENV)/dev-installed
	$(BIN)/pytest -n auto --dist loadfile -m 'not slow'

test-slow: $(VENV)/dev-installed
	$(BIN)/pytest -n auto --dist loadfile -m slow

lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno lint --rules-include=no-undef,eqeqeq irpipe/viewer/page

docs: $(VENV)/dev-installed
	$(BIN)/python scripts/make_reference.py
	$(BIN)/mkdocs build --strict

wheel-check: $(VENV)/dev-installed
	$(BIN)/python scripts/check_install.py wheel

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/base-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --only-binary :all: --editable .
	touch $@

$(VENV)/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
