#!/usr/bin/env bash
# Make R, glmnet and .venv ready. "run" is enough to use hstd_r; "dev" adds what the tests need,
# and "exports" also the programs that exported models are run in.
# A missing R comes from conda-forge, and else from apt; R_FROM=apt passes over conda.
set -euo pipefail
cd "$(dirname "$0")/.."

mode=${1:-run}
python=${PYTHON:-python3}
conda=${ENVS:-$PWD}/.conda venv=${ENVS:-$PWD}/.venv
PATH="$conda/bin:$PATH"
[ -z "${R_HOME:-}" ] || PATH="$R_HOME/bin:$PATH"

# r-base-dev, libtirpc-dev and python3-dev are what rpy2 needs to build.
apt_to_run=(r-base-core r-cran-glmnet r-cran-mass r-cran-statmod r-cran-survival
  r-base-dev libtirpc-dev python3-dev python3-venv ca-certificates)
apt_to_test=(r-cran-sandwich r-cran-lintr r-cran-foreign r-cran-haven r-cran-readxl git)
apt_for_exports=(postgresql libreoffice-calc-nogui texlive-latex-base poppler-utils)
r_to_test=(MASS statmod survival sandwich lintr foreign haven readxl)

say() { echo "setup: $*" >&2; }
fail() { say "$*"; exit 1; }
have() { command -v "$1" >/dev/null; }

has_r_packages() {
  have Rscript && Rscript --no-init-file scripts/r_packages.R check "$@" >/dev/null 2>&1
}

# Compiling every module would take longer than the rest; Python compiles those that it imports.
pip_install() { "$venv/bin/python" -m pip install -q --no-compile "$@"; }

has_python() {
  "$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null
}

apt_install() {
  local missing=() as_root=() package
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  if [ "$(id -u)" != 0 ]; then
    have sudo || fail "ask an administrator to run: apt-get install ${missing[*]}"
    as_root=(sudo)
  fi
  say "installing with apt: ${missing[*]}"
  "${as_root[@]}" apt-get update -qq >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# R_HOME comes before any R that could be installed, so only that very R can be fixed.
provide_r_home() {
  [ -x "$R_HOME/bin/Rscript" ] || fail "R_HOME is $R_HOME, which holds no R. Run \`unset R_HOME\`," \
    "or set it to what \`R RHOME\` prints."
  has_r_packages glmnet && return
  if have apt-get && [ "$R_HOME" -ef /usr/lib/R ]; then apt_install "${apt_to_run[@]}"; fi
  has_r_packages glmnet || fail "R_HOME selects the R in $R_HOME, which lacks glmnet or is older" \
    "than 4.2. Run \`unset R_HOME\`, or install.packages(\"glmnet\") in that R; then try again."
}

provide_r() {
  has_r_packages glmnet && return
  say "found no R with glmnet"
  if [ "${R_FROM:-}" != apt ] && "$BASH" scripts/conda.sh create "$conda" >&2; then
    rm -rf "$venv"
  elif have apt-get; then
    apt_install "${apt_to_run[@]}"
  fi
  hash -r
  has_r_packages glmnet || fail "no R with glmnet was found, and none could be installed. Install" \
    "R 4.2 or later and run install.packages(\"glmnet\") in it, or install conda; then try again."
}

provide_test_packages() {
  local home
  home=$(R RHOME | tail -n 1)
  if have apt-get && [ "$home" = /usr/lib/R ]; then
    apt_install "${apt_to_run[@]}" "${apt_to_test[@]}"
  elif has_r_packages "${r_to_test[@]}"; then
    return
  elif [ -d "${home%/lib/R}/conda-meta" ]; then
    say "installing from conda-forge: ${r_to_test[*]}"
    "$BASH" scripts/conda.sh install "${home%/lib/R}" --freeze-installed \
      $(printf 'r-%s\n' "${r_to_test[@]}" | tr A-Z a-z) $(have git || echo git) >&2
  else
    say "installing into R's library: ${r_to_test[*]}"
    Rscript scripts/r_packages.R install "${r_to_test[@]}" >&2
  fi
}

install_beside_conda() {
  "$conda/bin/python" -m venv --system-site-packages "$venv"
  # conda's rpy2 was built for conda's R, so pip must not put another in its place.
  pip_install --no-deps -e .
  [ "$mode" = run ] || pip_install -r <("$venv/bin/python" scripts/requirements.py extras)
}

install_with_pip() {
  local target=.
  [ "$mode" = run ] || target='.[dev]'
  if ! has_python && have apt-get; then apt_install python3-venv python3-dev ca-certificates; fi
  has_python || fail "Python 3.10 or later, with venv, was not found. Install it, or set PYTHON."
  [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
  pip_install -e "$target" && return
  say "trying again with rpy2 in ABI mode, which needs no libraries to link against"
  RPY2_CFFI_MODE=ABI pip_install -e "$target"
}

if [ "$mode" = exports ]; then
  have apt-get || fail "these tests take ${apt_for_exports[*]} from Debian, but there is no apt-get."
  apt_install "${apt_for_exports[@]}"
  mode=dev
fi
if [ -n "${R_HOME:-}" ]; then provide_r_home; else provide_r; fi
[ "$mode" = run ] || provide_test_packages

state="$PWD $(cksum <pyproject.toml)"
# A venv stops working when the Python that it was made from is removed.
[ -x "$venv/bin/python" ] || rm -rf "$venv"
grep -qxsF "$state" "$venv/ready-$mode" "$venv/ready-dev" && exit 0
say "installing hstd_r into $venv"
if [ -x "$conda/bin/python" ]; then install_beside_conda >&2; else install_with_pip >&2; fi
echo "$state" >"$venv/ready-$mode"
