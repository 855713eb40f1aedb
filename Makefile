# Needs Python 3.11 or later, git and make. Every target first installs what it needs into .venv.
PYTHON ?= python3
ARGS ?=
JOBS ?= 2

BIN := .venv/bin
READY := .venv/.installed
PYTEST := $(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadgroup
CORE_TESTS := casefile template duals extensions scenarios mpc audit audit_optional planfile additions

# Commands and notebook kernels come from .venv, whatever else is installed.
export PATH := $(CURDIR)/$(BIN):$(PATH)
export JUPYTER_PATH := $(CURDIR)/.venv/share/jupyter
export DVC_NO_ANALYTICS := 1

.PHONY: help setup reproduce solve-mpc solve-others studies weeks quick year lab docs test test-core lint benchmark lock

help:
	@grep -E '^[a-z-]+:.*## ' Makefile | sed 's/:.*## /:/' | awk -F: '{printf "make %-10s %s\n", $$1, $$2}'

setup: $(READY) ## install the pinned environment into .venv

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("mdop needs Python 3.11 or later: run make PYTHON=/path/to/python3.11")'
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check "$$(grep '^uv==' requirements.lock)"

$(READY): requirements.lock pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --requirement requirements.lock
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q mdop_lib
	$(BIN)/python -m mdop_lib.certified.warm_up
	$(BIN)/python -m mdop_lib.planning.controllers.warm_up
	@touch $@

# DVC runs one stage at a time. So once Table I's solves have had the machine to themselves, two DVCs share the rest.
reproduce: $(READY) ## the paper's tables and figures, into results/ (ARGS=--force reruns every stage)
ifeq ($(ARGS),)
	$(BIN)/dvc repro printed own_printed
	$(MAKE) --no-print-directory --jobs $(JOBS) solve-mpc solve-others
endif
	$(BIN)/dvc repro $(ARGS)

solve-mpc:
	$(BIN)/dvc --wait-for-lock repro mpc own_mpc

solve-others:
	$(BIN)/dvc --wait-for-lock repro rh own_rh describe formulate profiles

studies: $(READY) ## the longer studies: the optimum, the 52 weeks and the convex MPC; then the page of claims again
	$(BIN)/dvc repro studies/dvc.yaml $(ARGS)
	$(BIN)/dvc repro start

weeks: $(READY) ## solve the 52 weeks again, even if nothing has changed, and then what is made from them
	$(BIN)/dvc repro --force --single-item studies/dvc.yaml:weeks
	$(BIN)/dvc repro studies/dvc.yaml:tabulate_more $(ARGS)
	$(BIN)/dvc repro start

quick: $(READY) ## the paper's pipeline and the studies on short horizons, into runs/quick/results/
	$(BIN)/python -m mdop_lib.paper.quick runs/quick $(ARGS)

# All of the year's outputs are committed, so a clone that has never run it must be forced to.
year: $(READY) ## case1, case2, the solar example and the village for 365 days, into results/year/
	$(BIN)/dvc repro year/dvc.yaml $(if $(wildcard runs/year),,--force) $(ARGS)

lab: $(READY) ## open the notebooks in JupyterLab, at the first
	$(BIN)/jupyter lab --ServerApp.root_dir=. notebooks/00_start.ipynb $(ARGS)

docs: $(READY) ## the manual, the executed notebooks and the API reference as one site, into runs/site/
	$(BIN)/python docs/site/build.py runs/site

test: lint ## lint, type-check and test (ARGS go to pytest; JOBS run at once)
	$(PYTEST) $(ARGS)

test-core: $(READY) ## test only the case, model, methods, audit and additions
	$(PYTEST) -m "not slow" $(CORE_TESTS:%=tests/*/test_%.py) $(ARGS)

lint: $(READY) ## ruff on all code and notebooks; mypy and the check of the layers on the library
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(READY) ## time the methods and their peers
	$(BIN)/python -m benchmarks.run $(ARGS)

lock: | $(BIN)/uv ## update requirements.lock from pyproject.toml (ARGS=--upgrade moves every pin)
	$(BIN)/uv pip compile --quiet pyproject.toml --extra dev --universal --python-version 3.11 --no-annotate \
		--custom-compile-command 'make lock' --output-file requirements.lock $(ARGS)
