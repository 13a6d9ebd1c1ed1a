# Every target installs what it needs into $(VENV), at the versions pinned in requirements/.
PYTHON ?= python3
VENV ?= .venv
PYTEST_ARGS ?= -n auto --maxprocesses 4 --dist loadfile
LOWEST ?= .venv-lowest
LOWEST_TESTS ?= tests/release tests/tables tests/experience tests/report tests/cli/test_commands.py tests/fitting/test_saving.py \
	tests/fitting/methods/test_own_families.py tests/priors/own

BIN := $(VENV)/bin
PINS := requirements/python$(shell $(PYTHON) -c 'import sys; print("3.12" if sys.version_info >= (3, 12) else "3.11")').txt
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint lowest validate benchmark notebooks docs pins

demo: $(VENV)/has-base
	@$(BIN)/bayesrate demo

test: lint
	$(BIN)/python -m pytest $(PYTEST_ARGS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --cache-dir $(VENV)/mypy-cache
	$(BIN)/lint-imports --no-cache

# The lowest versions that pyproject.toml allows, in an environment of their own. Use Python 3.11.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --python $(LOWEST) --resolution lowest-direct -e '.[dask]'
	$(LOWEST)/bin/uv pip install --python $(LOWEST) hypothesis mpmath openpyxl polars pytest
	$(LOWEST)/bin/python -m pytest -q $(LOWEST_TESTS)

validate: $(VENV)/has-dev
	$(BIN)/python -m validation
	$(BIN)/python -m pytest -q -m long

# A peer that cannot be installed is skipped aloud.
benchmark: $(VENV)/has-base
	-$(PYTHON) -m venv .venv-peers && .venv-peers/bin/python -m pip install --quiet -c $(PINS) -r requirements/peers.txt
	$(BIN)/python -m validation.benchmark $(PARTS)
	$(if $(PARTS),,$(BIN)/python -m validation.benchmark.layouts)

notebooks: $(VENV)/has-notebooks
	$(BIN)/jupyter lab notebooks

# The site is written to build/site. A warning or a broken link fails it.
docs: $(VENV)/has-docs
	$(BIN)/python docs/site/build.py

pins:
	$(PYTHON) -m venv --clear $(VENV)
	$(INSTALL) -e '.[dev,docs,notebooks]'
	head -n 1 $(PINS) > $(PINS).new
	$(BIN)/python -m pip list --format=freeze --exclude bayesrate --exclude pip >> $(PINS).new
	mv $(PINS).new $(PINS)

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "bayesrate needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml $(PINS) | $(VENV)/pyvenv.cfg
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(INSTALL) --no-compile -c $(PINS) -e '.$(if $(filter base,$*),,[$*])'
	@touch $@
