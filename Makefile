PROFILE ?= quick
PYTHON ?= python3
# Notebooks that run side by side. Each also spreads its own runs over the cores.
JOBS ?= $(if $(filter paper,$(PROFILE)),1,2)
# ACTIVE=1 uses $(PYTHON) as it is and makes no .venv. The project's conda environment implies it.
ACTIVE ?= $(if $(filter rmc-lib,$(CONDA_DEFAULT_ENV)),1,0)

ifeq ($(filter quick paper,$(PROFILE)),)
$(error PROFILE must be quick or paper, got '$(PROFILE)')
endif

ifeq ($(ACTIVE),1)
PY := "$(PYTHON)"
# What the active environment already has keeps its version.
ADD_EXTRA := mkdir -p build && $(PY) -m pip list --format=freeze --exclude rmc-lib > build/installed.txt && \
    $(PY) -m pip install --quiet --constraint build/installed.txt --editable
else
PY := .venv/bin/python
ENV := .venv/.installed
ADD_EXTRA := $(PY) -m pip install --quiet --constraint constraints.txt --editable
endif

# File names reach the shell as variables, so that they are never read as commands.
override SWEEP := $(value SWEEP)
override CONTRACT := $(value CONTRACT)
override OUTPUT := $(value OUTPUT)
export SWEEP CONTRACT OUTPUT
ifdef SCHEDULER
export RMC_SCHEDULER := $(SCHEDULER)
endif
ifdef WORKERS
export RMC_WORKERS := $(WORKERS)
endif

OUT := figures/$(PROFILE)
PAPER := $(basename $(notdir $(sort $(wildcard notebooks/figure_*.ipynb notebooks/table_*.ipynb))))
OTHERS := $(basename $(notdir $(wildcard notebooks/tutorials/*.ipynb notebooks/benchmarks/*.ipynb))) \
          start_here explore section_7_hedging follow_up small_budgets
GALLERY := $(basename $(notdir $(wildcard notebooks/gallery/*.ipynb)))
NUMBERED := figure_1 figure_2 figure_3 figure_4 figure_5 figure_6 \
            table_1 table_2 table_3 table_4 table_5
LIBRARY := $(shell find rmc_lib -name '[!.]*.py' -o -name '[!.]*.csv' -o -name '[!.]*.yaml' -o -name '*.mplstyle')
# The workers fill the cores, and idle BLAS threads would spin against them. Each notebook's kernel
# starts sooner from cached bytecode.
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(PY) -m pytest -q -n auto --maxprocesses 4
NBVAL := $(PYTEST) --dist loadfile --no-loadscope-reorder --nbval --nbval-current-env
# The longest start first.
PAPER_NOTEBOOKS := $(foreach n,5 4 1 2 3,$(wildcard notebooks/table_$(n)_*.ipynb)) \
    $(sort $(wildcard notebooks/figure_*.ipynb))
outputs = $(OUT)/notebooks/$(1).ipynb $(addprefix $(OUT)/$(1).,png pdf csv md tex)

vpath %.ipynb notebooks notebooks/tutorials notebooks/benchmarks notebooks/gallery
MAKEFLAGS += --no-print-directory
.PHONY: help figures gallery mutants crosscheck test test-slow test-browser lint lab site report price \
        sweep bench notebooks install $(PAPER) $(OTHERS) $(GALLERY) $(NUMBERED)

help:
	@echo 'make figures              the six figures and five tables, into figures/quick'
	@echo '     PROFILE=paper        with 100 runs each, into figures/paper'
	@echo 'make table_4              one item: figure_1 to table_5, or any notebook by name'
	@echo 'make gallery              published problems; also takes PROFILE=paper'
	@echo 'make price CONTRACT=FILE  price the contract in a YAML file'
	@echo 'make sweep SWEEP=FILE     run a notebook over the grid in a YAML file'
	@echo 'make report               one HTML page of all results'
	@echo 'make lab                  open notebooks/start_here.ipynb in JupyterLab'
	@echo 'make site                 the README, the manual and the notebooks, into build/site'
	@echo 'make test                 unit tests, then the eleven notebooks of the paper'
	@echo 'make test-slow            the longer tests, then the other notebooks'
	@echo 'make test-browser         drive JupyterLab and the site in Chromium'
	@echo 'make lint                 ruff and mypy'
	@echo 'make mutants              how many wrong changes to the numerical core the tests catch'
	@echo 'make crosscheck           two routes to each number, on 300 random contracts'
	@echo '     CONTRACTS="50 1000"  on 50, from seed 1000'
	@echo '     CASES="40 1000"      then kernels, Heston prices and values, on 40 from seed 1000'
	@echo 'make bench                time and accuracy, into docs/performance.md and benchmarks.md'
	@echo 'make notebooks            run the committed notebooks and store their new outputs'
	@echo 'make install              only create .venv, as the other targets do when needed'
	@echo
	@echo 'WORKERS=N limits the processes, and SCHEDULER=ADDRESS uses a Dask cluster.'
	@echo 'OUTPUT=FOLDER moves the files of price and sweep.'
	@echo 'ACTIVE=1 uses the active Python instead of .venv.'

install: $(ENV)

.venv/.installed: pyproject.toml constraints.txt
	@"$(PYTHON)" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "Python 3.11 to 3.14 is needed: set PYTHON=")'
	test -x .venv/bin/pip || "$(PYTHON)" -m venv .venv
	$(PY) -m pip install --quiet --constraint constraints.txt --editable ".[test]"
	@touch $@

# The longest notebook starts first.
figures: $(ENV)
	@$(MAKE) -s -j $(JOBS) $(filter table_5%,$(PAPER)) $(filter-out table_5%,$(PAPER))
	@echo 'All figures and tables are up to date in $(OUT)'

gallery: $(ENV)
	@$(MAKE) -s -j $(JOBS) $(GALLERY)
	@echo 'The gallery is up to date in $(OUT)'

$(foreach name,$(PAPER) $(OTHERS) $(GALLERY),$(eval $(name): $(call outputs,$(name))))
$(foreach short,$(NUMBERED),$(eval $(short): $(filter $(short)_%,$(PAPER))))

$(call outputs,%): %.ipynb $(LIBRARY) $(ENV)
	@echo '$*: running'
	@$(PY) -m rmc_lib.commands run $< --profile $(PROFILE)

price: $(ENV)
	@$(PY) -m rmc_lib.commands --output="$$OUTPUT" -- price "$${CONTRACT:?give CONTRACT=FILE}"

sweep: $(ENV)
	@$(PY) -m rmc_lib.commands --output="$$OUTPUT" -- sweep "$${SWEEP:?give SWEEP=FILE}"

report: figures
	@$(PY) -m rmc_lib.commands report --profile $(PROFILE)

lab: $(ENV)
	$(PY) -m jupyterlab --ServerApp.root_dir=. notebooks/start_here.ipynb $(LAB_OPTIONS)

site: $(ENV)
	$(ADD_EXTRA) ".[site]"
	$(PY) -m sphinx --quiet --fresh-env --fail-on-warning -c docs/site -d build/doctrees . build/site
	@echo 'Open build/site/index.html'

test-browser: site
	$(ADD_EXTRA) ".[test,browser]"
	$(PY) -m pytest -q -rP tests/browser
	@echo 'The screenshots are in build/screenshots'

test: $(ENV)
	$(NBVAL) -m "not slow" $(PAPER_NOTEBOOKS) tests

test-slow: $(ENV)
	$(PYTEST) --dist worksteal -m slow
	$(NBVAL) notebooks $(addprefix --ignore=,$(PAPER_NOTEBOOKS))

mutants: $(ENV)
	PYTHONPATH=tests $(PY) -m mutation $(MUTANTS)

crosscheck: $(ENV)
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(PY) -m crosscheck $(CONTRACTS)
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(PY) -m crosscheck.populations $(CASES)

lint: $(ENV)
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

bench: $(ENV)
	$(ADD_EXTRA) ".[bench]"
	$(PY) -m benchmarks $(TABLES)

notebooks: $(ENV)
	printf '%s\n' $(wildcard notebooks/*.ipynb notebooks/*/*.ipynb) | \
	    RMC_PROGRESS=0 xargs -n 4 -P 2 $(PY) -m nbconvert --to notebook --inplace --execute \
	    --ExecutePreprocessor.record_timing=False
