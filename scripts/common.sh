# Shared by the scripts in this folder, which set $root first. Keep to bash 3.2, which macOS ships.

say() { printf '%s\n' "$*" >&2; }

# Exit 3 is evalrun's own code for a missing prerequisite.
fail() {
  say "Error: $*"
  exit 3
}

browser_packages=(chromium fonts-dejavu-core)
desktop_packages=(xvfb dbus at-spi2-core openbox libxi6 libxkbcommon0 python3-gi gir1.2-gtk-3.0
  fonts-dejavu-core)
# Other people's GTK and Qt apps, which the tests of computer use work in.
app_packages=(mousepad l3afpad galculator featherpad speedcrunch)

# Install the Debian packages that are missing. Fails where that is not possible or not allowed.
install_system_packages() {
  local name wanted="" as_root=""
  command -v apt-get >/dev/null || return 1
  for name in "$@"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null)" = installed ] ||
      wanted="$wanted $name"
  done
  [ -n "$wanted" ] || return 0
  if [ "$(id -u)" != 0 ]; then
    sudo -n true 2>/dev/null || return 1
    as_root="sudo -n"
  fi
  say "Installing system packages:$wanted"
  # One broken third-party source fails the update, yet the install may still work.
  $as_root apt-get update -qq </dev/null >&2 || true
  $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0 $wanted </dev/null >&2
}

find_python() {
  local name
  for name in python3 python3.14 python3.13 python3.12 python3.11 python \
    /opt/homebrew/bin/python3 /usr/local/bin/python3 \
    "$(uv python find --no-project --system '>=3.11' 2>/dev/null)"; do
    if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$name"
      return
    fi
  done
  fail "evalrun needs Python 3.11 or later. Install one, for example with: brew install python"
}

venv=$root/.venv

# A venv holds absolute paths, so the place of the checkout is part of its stamp.
venv_stamp() {
  printf '%s\n' "$root"
  cat "$root/pyproject.toml" "$root/requirements.lock" | cksum
}

venv_is_current() {
  [ -x "$venv/bin/python" ] && [ -x "$venv/bin/evalrun" ] &&
    [ "$(cat "$venv/.installed" 2>/dev/null)" = "$(venv_stamp)" ]
}

venv_can_be_updated() {
  [ ! -e "$venv/.unfinished" ] && "$venv/bin/python" -c '' 2>/dev/null &&
    { [ ! -e "$venv/.installed" ] || [ "$(sed -n 1p "$venv/.installed")" = "$root" ]; }
}

# Byte code is left to first use, which needs little of it. So that must be allowed.
unset PYTHONDONTWRITEBYTECODE

venv_pip() { "$venv/bin/python" -m pip --disable-pip-version-check "$@"; }

# Several times quicker than pip. It reads none of pip's settings, so not where they name an index.
uv_install() {
  case $(venv_pip config list) in *index* | *proxy*) return 1 ;; esac
  [ -x "$venv/bin/uv" ] || venv_pip install --quiet --constraint requirements.lock uv || return
  "$venv/bin/uv" pip install --quiet --system-certs --no-cache --python "$venv/bin/python" "$@"
}

pip_install() {
  (cd "$root" && { uv_install "$@" 2>/dev/null || venv_pip install --quiet --no-compile "$@"; }) ||
    fail "The dependencies could not be installed. Check pip's message above, then try again."
}

# cua-driver has no wheel for macOS 12 or older, and nor have the pinned versions of some others.
is_old_mac() {
  local version
  version=$(sw_vers -productVersion 2>/dev/null) && [ "${version%%.*}" -lt 13 ]
}

install_venv() {
  local python
  python=$(find_python) || exit
  # The lock stays with descriptor 9, so a second start waits here for the first.
  "$python" -c 'import fcntl; fcntl.flock(9, fcntl.LOCK_EX)' 2>/dev/null || true
  if venv_is_current; then return; fi

  if venv_can_be_updated; then
    say "The dependencies have changed. Updating $venv."
    touch "$venv/.unfinished"
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || "$venv/bin/python" -m ensurepip
  else
    say "Installing evalrun into $venv. This happens once, and takes a minute or two."
    # The Python that was found may be the venv's own, which is about to go.
    python=$("$python" -c 'import sys; print(sys._base_executable)')
    "$python" -c 'import ensurepip' 2>/dev/null || install_system_packages python3-venv || true
    rm -rf "$venv"
    mkdir "$venv" && touch "$venv/.unfinished" && "$python" -m venv "$venv" ||
      fail "$python could not make $venv. On Debian or Ubuntu: sudo apt-get install python3-venv"
  fi
  rm -f "$venv/.installed" "$venv/.tools-installed"
  if is_old_mac; then
    say "Computer use needs macOS 13, so it is left out."
    pip_install --only-binary cryptography,pypdfium2 --editable '.[claude,browser]'
  else
    pip_install --constraint requirements.lock --editable '.[claude,browser,computer]'
  fi
  venv_stamp >"$venv/.installed"
  rm "$venv/.unfinished"
}

# Standard input and output belong to the command that follows.
ensure_venv() {
  venv_is_current || install_venv 9<"$root/scripts/common.sh" </dev/null >&2
}

# The rest of the lock file: the linters, the test tools and Ray.
ensure_tools() {
  [ ! -e "$venv/.tools-installed" ] || return 0
  say "Installing the development tools."
  pip_install --no-deps --requirement requirements.lock </dev/null >&2
  touch "$venv/.tools-installed"
}

# Have the engine pull the image's base; where that fails, make one. Fails where there is no engine.
ensure_base() {
  local status=0
  "$venv/bin/python" "$root/scripts/pull_base.py" </dev/null >&2 || status=$?
  case $status in
  4) "$root/scripts/base-image" ;;
  130) exit 130 ;;
  *) return $status ;;
  esac
}
