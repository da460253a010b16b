PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install -qq --no-compile --disable-pip-version-check -c constraints.txt

.PHONY: train test lint test-slow test-integrations

train: .venv/.base
	$(BIN)/python train.py $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -q -n 2 $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-slow: .venv/.dev
	$(BIN)/python $(INSTALL) -e ".[ray]" build
	$(BIN)/pytest -m slow -rP $(ARGS)

test-integrations: .venv-integrations/.ready
	.venv-integrations/bin/pytest -m "not slow" tests/env tests/agents/test_vec_env.py tests/examples $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing rsma-env into .venv"
	$(BIN)/python $(INSTALL) -e .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing rsma-env and its test tools into .venv"
	$(BIN)/python $(INSTALL) -e ".[dev]"
	@touch $@ .venv/.base

.venv-integrations/.ready: pyproject.toml constraints.txt examples/requirements.txt
	$(PYTHON) -m venv .venv-integrations
	.venv-integrations/bin/python $(INSTALL) -e ".[solvers]" pytest hypothesis -r examples/requirements.txt
	@touch $@
