# Each target sets up .venv by itself. They need Python 3.11 or later: `make PYTHON=python3.12 demo`.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest

.PHONY: demo test test-lowest lint bench

demo: .venv/.base
	@exec $(BIN)/situate demo $(ARGS)

test: .venv/.test
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

# The same tests with each `>=` in pyproject.toml read as `==`. Those versions need Python 3.11.
test-lowest: $(LOWEST)/.test
	NUMBA_CACHE_DIR="$(CURDIR)/$(LOWEST)/numba" $(LOWEST)/bin/pytest -n auto --dist worksteal $(ARGS)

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

$(LOWEST)/.test: pyproject.toml
	python3.11 -m venv --clear $(LOWEST)
	python3.11 -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))["project"]["dependencies"], sep="\n")' \
		| sed 's/>=/==/' > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/constraints.txt --editable '.[test]'
	@touch $@
