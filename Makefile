# The folder that holds .venv and .conda, as an absolute path.
export ENVS := $(CURDIR)
BIN := "$(ENVS)/.venv/bin"
# A conda environment that the set-up made comes before the system's R.
export PATH := $(ENVS)/.venv/bin:$(ENVS)/.conda/bin:$(PATH)
# The tests start many processes, each of which would compile the package again.
unexport PYTHONDONTWRITEBYTECODE
ROOTS ?= .roots
APART := $(if $(filter /%,$(firstword $(ROOTS))),,$(CURDIR)/)$(ROOTS)
LOCK := conda-linux-64.lock
SUITES ?= bookworm trixie sid
STACKS ?= oldest rpy2-3.5 rpy2-newest

.PHONY: demo test coverage lint docs bench test-debian test-stacks setup setup-dev
.PHONY: test-exports test-conda test-glmnet5 test-package test-locked lock locked

demo: setup
	@$(BIN)/hstd-r demo

test: setup-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

coverage: export PYTEST_ADDOPTS += --cov --cov-report=term --cov-report=html
coverage: test

lint: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	Rscript scripts/lint.R

docs: setup-dev
	$(BIN)/mkdocs build --strict

# adelie needs an older NumPy than the tests do.
.venv-adelie/ready:
	$(BIN)/python -m venv .venv-adelie
	.venv-adelie/bin/pip install -q adelie && touch $@

bench: setup-dev .venv-adelie/ready
	$(BIN)/python -m benchmarks

# Exported models in PostgreSQL, LibreOffice and TeX. The file's name keeps it out of `make test`.
test-exports:
	@bash scripts/setup.sh exports
	$(BIN)/python -m pytest tests/reporting/slow_formula.py $(ARGS)

test-debian:
	bash scripts/test-debian.sh $(SUITES)

test-stacks: setup-dev
	bash scripts/test-stacks.sh $(STACKS)

test-conda: test-package test-locked

test-package:
	bash scripts/test-package.sh

GLMNET_TESTS := tests/parity tests/families/test_cox.py tests/selectors/test_parallel.py \
  $(addprefix tests/selectors/lasso/test_,scoring.py splits.py gram.py)
test-glmnet5:
	$(MAKE) test-locked ARGS="$(GLMNET_TESTS)"

# In environments of its own, so that `make test` keeps its R.
test-locked:
	env -u R_HOME $(MAKE) ENVS="$(APART)/locked" locked
	env -u R_HOME $(MAKE) ENVS="$(APART)/locked" test

# The copy of the lock tells whether the environment was built from it.
locked:
	cmp -s $(LOCK) "$(ENVS)/.conda/$(LOCK)" || { \
	  bash scripts/conda.sh create "$(ENVS)/.conda" --file $(LOCK) && \
	  rm -rf "$(ENVS)/.venv" && cp $(LOCK) "$(ENVS)/.conda"; }

lock:
	bash scripts/conda.sh create "$(APART)/lock/.conda"
	env -u R_HOME ENVS="$(APART)/lock" bash scripts/setup.sh dev
	env -u R_HOME "$(APART)/lock/.venv/bin/python" -m hstd_r.replication.stack >"$(APART)/lock/new"
	mv "$(APART)/lock/new" $(LOCK)
	rm -rf "$(APART)/lock"

setup:
	@bash scripts/setup.sh run

setup-dev:
	@bash scripts/setup.sh dev
