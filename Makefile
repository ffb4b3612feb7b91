# Each target sets up .venv with what it needs, and does so again when pyproject.toml changes.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-newest installs lint bench docs
.NOTPARALLEL:

demo: .venv/.has-base
	$(BIN)/python examples/demo.py

test: .venv/.has-test
	$(BIN)/python -m pytest -n 2

# The newest Python gets the newest NetworkX, which the oldest may not.
test-newest: | $(BIN)/pip
	$(BIN)/python .ci/newest.py

installs: .venv/.has-test
	$(BIN)/python .ci/installs.py

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/mypy -p gbdsl

bench: .venv/.has-bench
	$(BIN)/python -m benchmarks

docs: .venv/.has-docs
	$(BIN)/mkdocs build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("gbdsl needs Python 3.11 or later: run make with PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.$(if $(filter base,$*),,[$*])'
	@touch $@
