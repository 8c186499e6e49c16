PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo install test test-bounds test-install test-oldest lint bench soak

demo: install
	$(BIN)/spmsd demo

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -n 3 --dist worksteal -m "not alone and not installs"
	$(BIN)/pytest -m alone

# Kernels check no index, so their tests run once more with numba's checks on.
test-bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 tests/calibration tests/spectra tests/pipeline/test_quick_paths.py

test-install: .venv/installed-dev
	$(BIN)/pytest -m installs

# The tests that touch each library, with every library at the lowest version that pyproject.toml allows.
OLDEST ?= .venv/oldest
OLDEST_TESTS := chemistry calibration/test_kernels.py spectra files/writers files/readers/test_instrument_files.py \
	files/readers/test_time_columns.py store/test_history.py selection/test_language.py notify web/test_report.py \
	clients/wire pipeline/test_cluster.py pipeline/test_quick_paths.py service/test_main_path.py service/test_prometheus.py
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/pip install --quiet uv
	$(OLDEST)/bin/uv pip compile --quiet --python $(OLDEST) --resolution lowest-direct --extra dask pyproject.toml -o $(OLDEST)/floors.txt
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST) -c $(OLDEST)/floors.txt --editable '.[dev]'
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/numba $(OLDEST)/bin/pytest $(addprefix tests/,$(OLDEST_TESTS))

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
	@echo "Installing spmsd and its libraries into .venv. This takes a minute or two."
	$(BIN)/pip install --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
