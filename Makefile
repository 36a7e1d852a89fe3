BIN := .venv/bin
# A conda environment that the set-up made comes before the system's R.
export PATH := $(CURDIR)/$(BIN):$(CURDIR)/.conda/bin:$(PATH)
# The tests start many processes, each of which would compile the package again.
unexport PYTHONDONTWRITEBYTECODE
SUITES ?= bookworm trixie sid
STACKS ?= oldest rpy2-3.5 rpy2-newest

.PHONY: demo test lint docs bench test-debian test-stacks setup setup-dev

demo: setup
	@$(BIN)/hstd-r demo

test: setup-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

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

test-debian:
	bash scripts/test-debian.sh $(SUITES)

test-stacks: setup-dev
	bash scripts/test-stacks.sh $(STACKS)

setup:
	@bash scripts/setup.sh run

setup-dev:
	@bash scripts/setup.sh dev
