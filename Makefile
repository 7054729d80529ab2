PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: setup demo test lint types

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

demo: $(READY)
	rm -rf demo
	$(BIN)/wavematch run seir --store demo/seir.zarr
	$(BIN)/wavematch report demo/seir.zarr --out demo/report.html

# The tests start hundreds of processes. With PYTHONDONTWRITEBYTECODE set, each would compile anew.
test: $(READY)
	$(BIN)/python -m compileall -q wavematch workflow emulators inference simulators
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder --max-worker-restart 0

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(READY)
	$(BIN)/python .ci/typecheck.py
