# Sourced by the other scripts. `install FLAGS...` brings the environment at $venv in line with uv.lock.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
state=$root
if [ ! -w "$root" ] || { [ -e "$root/.venv" ] && [ ! -w "$root/.venv" ]; }; then
  state=${XDG_CACHE_HOME:-$HOME/.cache}/bigjump/$(printf %s "$root" | cksum | cut -d' ' -f1)
fi
venv=$state/.venv

fail() {
  echo "bigjump: $1" >&2
  exit 1
}

find_python() {
  for name in python3 python3.14 python3.13 python3.12 python3.11 python; do
    if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$name"
      return
    fi
  done
  fail "Python 3.11 or later is needed, and none was found."
}

install() {
  local uv python
  if ! uv=$(command -v uv); then
    uv=$state/.tools/bin/uv
    if [ ! -x "$uv" ]; then
      python=$(find_python) || exit 1
      echo "Installing uv into $state/.tools" >&2
      "$python" -m venv "$state/.tools" || fail "Python's venv module is needed (on Debian: apt install python3-venv)."
      "$state/.tools/bin/python" -m pip install --quiet uv || fail "Could not install uv."
    fi
  fi
  [ -d "$venv" ] || echo "Installing dependencies into $venv" >&2
  UV_PROJECT_ENVIRONMENT=$venv "$uv" sync --quiet --frozen --inexact --compile-bytecode --project "$root" "$@" ||
    fail "Could not install the dependencies."
  # The tests build and install the package with the same uv.
  export BIGJUMP_UV=$uv
}
