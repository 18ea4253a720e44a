PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint generated

demo: .venv/installed
	test -d demo || $(BIN)/flintpy example landscape demo
	$(BIN)/flintpy run demo/model.yaml --out demo/out

test: lint
	$(BIN)/pytest -n 2

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mkdocs build --strict

generated: .venv/installed-dev
	$(BIN)/python tools/make_schema.py
	$(BIN)/python tools/update_translations.py
	$(BIN)/python -m flintpy.outputs.module_reference > docs/modules.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
