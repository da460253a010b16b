PYTHON ?= python3
BIN := .venv/bin
OTHER := .venv-integrations/bin
INSTALL := -m pip install -qq --no-compile --disable-pip-version-check -c constraints.txt

# Tests start many processes; without cached bytecode each would compile torch again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: train test lint docs test-slow test-integrations results

train: .venv/.base
	$(BIN)/python train.py $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist loadgroup $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/python scripts/build_manual.py

test-slow: .venv/.dev
	$(BIN)/python $(INSTALL) -e ".[docs,ray]" build ipykernel nbclient
	$(BIN)/pytest -m slow -rP $(ARGS)

test-integrations: .venv-integrations/.ready
	$(OTHER)/python $(INSTALL) -r examples/requirements.txt
	$(OTHER)/pytest -q -m integration
	@# RLlib pins another Gymnasium, so the lowest that we support comes after it.
	$(OTHER)/python $(INSTALL) --no-deps gymnasium==1.1.0
	$(OTHER)/pytest -q tests/env tests/agents/test_vec_env.py tests/examples

results: .venv/.base
	$(BIN)/python scripts/recipe_results.py $(ARGS)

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

.venv/.docs: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing rsma-env and the manual's tools into .venv"
	$(BIN)/python $(INSTALL) -e ".[docs]"
	@touch $@ .venv/.base

.venv-integrations/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-integrations
	$(OTHER)/python $(INSTALL) -e ".[pettingzoo,solvers]" pytest hypothesis
	@touch $@
