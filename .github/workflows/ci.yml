# The same make targets as .ci/run.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  make:
    name: make ${{ matrix.targets }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        # The first two use apt's R; test-glmnet5 builds the locked conda stack.
        targets: [test, lint docs, test-glmnet5]
    steps:
      - uses: actions/checkout@v4
      - run: make --keep-going R_FROM=apt ${{ matrix.targets }}
