PYTHON ?= python3
BIN := .venv/bin
RUNTIME := .venv/runtime-installed
DEV := .venv/dev-installed

.PHONY: demo test lint format openapi bench paper clean

demo: $(RUNTIME)
	$(BIN)/pqflex demo

test: $(DEV)
	$(BIN)/pqflex compile
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m pqflex.service.openapi --check

format: $(DEV)
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

openapi: $(DEV)
	$(BIN)/python -m pqflex.service.openapi

bench: $(DEV)
	$(BIN)/python -m benchmarks.methods
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.meshes
	$(BIN)/python -m benchmarks.first_answer
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.failover
	$(BIN)/python -m benchmarks.iec104
	$(BIN)/python -m benchmarks.study --loop-every 29
	$(BIN)/python -m benchmarks.study --memory

paper: $(DEV)
	$(BIN)/python -m benchmarks.paper

clean:
	rm -rf .venv build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(RUNTIME): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(DEV): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(RUNTIME)
