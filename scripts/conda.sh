#!/usr/bin/env bash
# Run whichever of mamba, micromamba and conda is here, on conda-forge alone.
#   create PREFIX [ARGUMENT...]   a new environment; by default with environment.yml's packages
#   install PREFIX ARGUMENT...    add to one
set -euo pipefail

verb=$1 prefix=$2
shift 2
# A shell that was set up for conda may have it only as a function, and name its file instead.
tool=$(command -v mamba micromamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}") ||
  { echo "No conda, mamba or micromamba was found." >&2; exit 1; }
# `conda env create` would add the user's own channels, so the packages are named one by one.
[ $# -gt 0 ] || { set -f; set -- $(sed -n '/^dependencies:/,$s/^  - //p' environment.yml); }

if [ "$verb" = create ]; then
  rm -rf "$prefix"
  # Half an environment would hide an R that is installed later.
  trap 'rm -rf "$prefix"' EXIT
fi
"${tool%%$'\n'*}" "$verb" --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "$@"
trap - EXIT
