# Every target builds .venv if it must, from the versions pinned in requirements.txt.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.txt

.PHONY: demo test compiled lint bench soak lock

demo: .venv/.run
	$(BIN)/flexcall-sim demo

test: .venv/.dev
	$(MAKE) --no-print-directory --jobs 2 lint compiled
	$(BIN)/pytest --numprocesses 2 --dist worksteal --durations 10

# Once, beside the linters. Each test worker, and each server that starts meanwhile, would otherwise do it for itself.
compiled: .venv/.dev
	$(BIN)/python -m compileall -q app agent simulator
	$(BIN)/python -c 'import app.bandit.warmup as b, app.timing.holding as t; b.warm_up(); t.warm_up()'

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
