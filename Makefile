# Each target sets up .venv by itself. They need Python 3.11 or later: `make PYTHON=python3.12 demo`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

demo: .venv/.base
	@exec $(BIN)/situate demo $(ARGS)

test: .venv/.test
	$(BIN)/pytest -n auto $(ARGS)

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Situate needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/pip
	@echo "Installing Situate into .venv, which takes a few minutes the first time"
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.test .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/pip
	@echo "Installing Situate and its $* tools into .venv, which takes a few minutes the first time"
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.base
