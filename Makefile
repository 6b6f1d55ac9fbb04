# Every target builds .venv if it must, from the versions pinned in requirements.txt.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.txt

.PHONY: demo test lint bench soak lock

demo: .venv/.run
	$(BIN)/flexcall-sim demo

test: .venv/.dev lint
	$(BIN)/python -m compileall -q app agent simulator # the tests start dozens of servers
	$(BIN)/pytest --numprocesses 2 --dist worksteal --durations 10

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks

soak: .venv/.run
	$(BIN)/flexcall-sim soak

# Pins again after a change to the dependencies in pyproject.toml. It needs uv.
lock:
	uv pip compile --quiet --all-extras --universal --python-version 3.11 --no-header --no-annotate pyproject.toml --output-file requirements.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

EXTRAS_run := postgres
EXTRAS_dev := postgres,dev
EXTRAS_bench := postgres,bench

.venv/.run .venv/.dev .venv/.bench: .venv/.%: pyproject.toml requirements.txt | $(BIN)/python
	$(INSTALL) --editable ".[$(EXTRAS_$*)]"
	touch $@
