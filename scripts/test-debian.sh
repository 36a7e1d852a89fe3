#!/usr/bin/env bash
# Run the README's two commands in a fresh Debian root for each suite given. Needs root.
# The roots are built under $ROOTS, from the mirror that apt is set to; KEEP=1 keeps and reuses them.
set -euo pipefail
cd "$(dirname "$0")/.."

[ "$(id -u)" = 0 ] || { echo "debootstrap and chroot need root: use sudo." >&2; exit 2; }
command -v debootstrap >/dev/null || { apt-get update -qq && apt-get install -y -qq debootstrap; }
roots=${ROOTS:-$PWD/.roots}
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
[ -n "$mirror" ] || { echo "apt knows no Debian mirror: run apt-get update." >&2; exit 2; }

build_root() {
  local suite=$1 root=$2 file
  rm -rf --one-file-system "$root"
  mkdir -p "$root"
  # Every current suite shares sid's script, and debootstrap may be older than the suite's name.
  debootstrap --variant=minbase --include=make,ca-certificates "$suite" "$root" "$mirror" sid \
    >"$root.log" || { tail -n 3 "$root.log" >&2; exit 1; }
  # The root reaches the network as this machine does.
  for file in /etc/hosts /etc/resolv.conf /etc/pip.conf /etc/ssl/certs/ca-certificates.crt \
    /usr/local/share/ca-certificates/*.crt; do
    [ ! -f "$file" ] || cp -L --parents "$file" "$root"
  done
  # Its apt treats the mirror as this machine's does: the same proxy, the same rule on dates.
  apt-config dump --no-empty Acquire::http Acquire::https Acquire::Check-Valid-Until \
    Acquire::Check-Date >"$root/etc/apt/apt.conf.d/99host"
  touch "$root/.built"
}

# The mounts live in a namespace of their own, so they end with the command.
in_root() {
  local root=$1
  shift
  unshare --mount sh -ec '
    mount -t proc proc "$0/proc"
    mount --rbind /dev "$0/dev"
    exec chroot "$0" "$@"' "$root" \
    env -i HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin:/sbin:/bin \
    ${http_proxy:+"http_proxy=$http_proxy"} ${https_proxy:+"https_proxy=$https_proxy"} "$@"
}

failed=()
for suite in "$@"; do
  root=$roots/$suite
  echo "== $suite"
  [ -n "${KEEP:-}" ] && [ -e "$root/.built" ] || build_root "$suite" "$root"
  mkdir -p "$root/src"
  find "$root/src" -mindepth 1 -maxdepth 1 ! -name .venv -exec rm -rf {} +
  git ls-files -z --cached --others --exclude-standard | tar -c --null -T - | tar -x -C "$root/src"
  in_root "$root" sh -c 'cd /src && make demo && .venv/bin/hstd-r doctor && make test' || failed+=("$suite")
  [ -n "${KEEP:-}" ] || rm -rf --one-file-system "$root" "$root.log"
done
[ ${#failed[@]} = 0 ] || { echo "Failed: ${failed[*]}" >&2; exit 1; }
