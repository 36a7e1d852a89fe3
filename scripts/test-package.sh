#!/usr/bin/env bash
# Build the conda recipe, and run its package in a fresh environment outside the checkout.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
bash scripts/conda.sh create "$work/tools" rattler-build
# The recipe's own tests run in an environment of their own.
"$work/tools/bin/rattler-build" build --recipe conda-recipe --channel conda-forge --output-dir "$work/built"
bash scripts/conda.sh create "$work/env" --channel "file://$work/built" "file://$work/built::hstd-r"

cd "$work"
for command in demo doctor; do
  env -u R_HOME -u PYTHONPATH PATH="$work/env/bin:$PATH" hstd-r "$command"
done
