PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile \
	--constraint constraints.txt --editable
# pip's warnings can run to many lines, so they are shown only if it fails.
QUIETLY := > .venv/pip.log 2>&1 || { cat .venv/pip.log; exit 1; }
# pip would compile the libraries' own tests too. A few of their templates are not valid Python.
COMPILE := { $(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' .venv/lib mlcf || true; }
NOTEBOOK := examples/notebook/beam.ipynb

.PHONY: run test lint schema docs manual

run: .venv/installed
	@$(BIN)/mlcf study ltk $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal --durations 10 $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow examples/workflow
	$(BIN)/snakemake --lint

schema: .venv/installed
	$(BIN)/python -m mlcf.config > config/campaign.schema.json
	$(BIN)/python docs/tools/keys.py
	$(BIN)/python docs/tools/constants.py

docs: .venv/installed-docs
	$(BIN)/python docs/tools/site_pages.py
	$(BIN)/zensical build --strict --clean
	$(BIN)/jupyter-execute $(NOTEBOOK)

manual: .venv/installed-dev .venv/installed-docs
	MLCF_REFRESH=1 $(BIN)/pytest -q tests/manual/test_examples.py
	$(BIN)/python docs/tools/pictures.py
	$(BIN)/jupyter-execute --inplace $(NOTEBOOK)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("mlcf needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo Installing into .venv
	@$(INSTALL) . $(QUIETLY)
	@$(COMPILE)
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo Installing into .venv, with the tools for development
	@$(INSTALL) '.[dev]' $(QUIETLY)
	@$(COMPILE)
	@touch .venv/installed $@

.venv/installed-docs: pyproject.toml constraints.txt | $(BIN)/python
	@echo Installing into .venv, with the tools for the manual
	@$(INSTALL) '.[docs]' $(QUIETLY)
	@$(COMPILE)
	@touch .venv/installed $@
