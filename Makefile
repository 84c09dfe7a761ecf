PYTHON ?= python3
BIN := .venv/bin
# Our matrices are small: BLAS threads would only spin.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint hil bench fuzz

demo: .venv/installed
	$(BIN)/rfloc demo

# Three workers keep two cores busy, as many tests wait for a live site.
test: .venv/installed-dev
	$(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Emulated radios by default. For real ones, see docs/radios.md: make hil HIL="--pluto URI ..."
hil: .venv/installed-dev .venv/installed-pluto
	-$(BIN)/rfloc radio link-soapy
	$(BIN)/pytest -q hil $(HIL)

bench: .venv/installed-dev .venv/installed-bench
	$(BIN)/python -m bench

# Every parser for two minutes, or some: make fuzz FUZZ="site npz --minutes 10"
fuzz: .venv/installed-fuzz
	$(BIN)/python -m fuzz $(FUZZ)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-all: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev,dask,pluto]"
	touch $@ .venv/installed-dev .venv/installed-pluto

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
