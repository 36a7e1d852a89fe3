#!/usr/bin/env bash
# Run the tests against other Python dependencies, each stack in a virtual environment of its own.
#   oldest       Python 3.10 ($OLDEST_PYTHON) and the oldest release admitted of each dependency
#   rpy2-3.5     rpy2 3.5.17
#   rpy2-newest  the newest rpy2, which needs R 4.5 or later
set -euo pipefail
cd "$(dirname "$0")/.."

for stack in "$@"; do
  echo "== $stack"
  python=.venv/bin/python
  extras=$("$python" scripts/requirements.py extras)
  chosen=
  case $stack in
    oldest)
      python=${OLDEST_PYTHON:-python3.10}
      mapfile -t pins < <(.venv/bin/python scripts/requirements.py oldest)
      pins+=(pyarrow==14.0.1 rpy2 'rpy2-rinterface<3.6.6')
      # marginaleffects needs NumPy 2, so it stays out, with the test that compares with it.
      extras=$(grep -v '^marginaleffects' <<<"$extras")
      chosen='not marginaleffects'
      ;;
    rpy2-3.5) pins=(rpy2==3.5.17) ;;
    rpy2-newest)
      if ! Rscript -e 'quit(status = as.integer(getRversion() < "4.5"))'; then
        echo "Not run: the newest rpy2 does not load this R."
        continue
      fi
      pins=(rpy2)
      ;;
    *) echo "Unknown stack $stack: use oldest, rpy2-3.5 or rpy2-newest." >&2; exit 2 ;;
  esac
  venv=${ROOTS:-.roots}/venv-$stack
  "$python" -m venv --clear "$venv"
  # The project's own rpy2 requirements are left out: they are what a stack varies.
  "$venv/bin/pip" install -q --no-compile "${pins[@]}" -r <(
    .venv/bin/python scripts/requirements.py oldest | sed 's/==/>=/'
    echo "$extras"
  )
  "$venv/bin/pip" install -q --no-deps -e .
  "$venv/bin/hstd-r" doctor
  OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "$venv/bin/python" -m pytest -q -n 2 --dist worksteal \
    -k "$chosen"
done
