# shellcheck shell=bash
# The set-up that scripts/demo, scripts/test and .ci/run share. Source it, then call `set_up`.
# It installs missing Debian packages, and the project into .venv, and does neither twice.

set -euo pipefail

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
VENV=$ROOT/.venv

BUILD_PACKAGES=(
    g++ make cmake ccache pkg-config python3-dev python3-venv
    gnuradio gnuradio-dev pybind11-dev libeigen3-dev libhwy-dev libfftw3-dev
)
RUN_PACKAGES=(
    python3-numpy python3-scipy python3-matplotlib python3-threadpoolctl python3-tqdm
    libopenblas0-pthread gir1.2-gtk-3.0
)
TEST_PACKAGES=(git libblas3 python3-h5py python3-hypothesis python3-pytest)
# Everything that the installed package is made from.
SOURCES=(CMakeLists.txt pyproject.toml cmake examples grc include lib python)

say() { echo "== $*" >&2; }

fail() {
    echo "error: $*" >&2
    exit 1
}

# Installs those of the named Debian packages that are missing.
apt_install() {
    if ! command -v apt-get >/dev/null; then
        say "This system has no apt. Make sure that it has the like of: $*"
        return
    fi
    local package missing=() as_root=()
    for package; do
        [[ $(dpkg-query -W -f='${db:Status-Abbrev}' "$package" 2>/dev/null) == *"i "* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        command -v sudo >/dev/null ||
            fail "Packages are missing and there is no sudo. As root: apt install ${missing[*]}"
        as_root=(sudo)
    fi
    say "Installing ${missing[*]}"
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -q
        -o DPkg::Lock::Timeout=300 -o DPkg::Use-Pty=0 -o Acquire::Retries=3)
    "${apt[@]}" update >&2 || say "Not every package list could be updated. Trying all the same."
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >&2
}

# The first python3 on the PATH is often pyenv's or conda's, which has no GNU Radio.
gnuradio_python() {
    local python
    while read -r python; do
        if "$python" -c 'import gnuradio.gr' 2>/dev/null; then
            echo "$python"
            return
        fi
    done < <(echo /usr/bin/python3 && type -ap python3)
    /usr/bin/python3 -c 'import gnuradio.gr' || true
    fail "No python3 imports gnuradio.gr. A numpy 2 from pip is the usual cause: uninstall it."
}

# once NAME KEY COMMAND...: runs COMMAND, unless its last run was with this KEY and succeeded.
once() {
    local stamp=$VENV/$1.stamp key=$2
    shift 2
    [[ -f $stamp && $(<"$stamp") == "$key" ]] && return
    rm -f "$stamp"
    "$@"
    echo "$key" >"$stamp"
}

make_venv() {
    local python
    python=$(gnuradio_python)
    say "Making .venv from $python"
    "$python" -m venv --clear --system-site-packages "$VENV"
}

# Installs a requirements file into .venv.
pip_install() {
    once "${1//\//-}" "$(<"$ROOT/$1")" "$VENV/bin/python" -m pip install -q -r "$ROOT/$1"
}

# Changes with the contents of any source file, and with the packages that it is built on.
fingerprint() {
    (
        cd "$ROOT"
        find "${SOURCES[@]}" -name __pycache__ -prune -o -type f ! -name '*.so' -print0 |
            LC_ALL=C sort -z | xargs -0 sha256sum
        dpkg-query -W "${BUILD_PACKAGES[@]}" 2>/dev/null || true
    ) | sha256sum
}

# Always from an empty folder, so that nothing can be stale: ccache makes that quick. The install
# tests build two folders below their own copy of the sources too, and so find these objects.
install_project() {
    say "Building gr-blindmimo and installing it into .venv"
    rm -rf "$VENV/build"
    SKBUILD_BUILD_DIR=$VENV/build "$VENV/bin/python" -m pip install -q "$ROOT" \
        --config-settings cmake.define.BLINDMIMO_BLOCKS=ON
}

# set_up [PACKAGE...]: leaves the shell in .venv, with the current sources installed there.
set_up() {
    apt_install "${BUILD_PACKAGES[@]}" "${RUN_PACKAGES[@]}" "$@"

    # Another copy of the project, or a numpy 2, must not come before what is installed here.
    unset PYTHONPATH PYTHONHOME
    export PYTHONNOUSERSITE=1
    export CXX=g++ # GNU Radio's compiler: pybind11 shares no types with another's code
    export CMAKE_GENERATOR="Unix Makefiles" CCACHE_BASEDIR=$ROOT
    export CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
    if command -v ccache >/dev/null; then export CMAKE_CXX_COMPILER_LAUNCHER=ccache; fi

    [[ -x $VENV/bin/python ]] || rm -f "$VENV/venv.stamp"
    once venv "$VENV" make_venv # a venv does not survive a move
    export VIRTUAL_ENV=$VENV PATH=$VENV/bin:$PATH
    once project "$(fingerprint)" install_project
}
