PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo install test lint bench soak

demo: install
	$(BIN)/spmsd demo

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -n 2 -m "not alone"
	$(BIN)/pytest -m alone

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 -p spmsd_client -p spmsd.files.follow -m spmsd.cli.feed

bench: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks

soak: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks.soak

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
