# shellcheck shell=bash
# The set-up that scripts/demo, scripts/test and .ci/run share. Source it, then call `set_up`.
# It installs the project into .venv, on the GNU Radio of the active conda environment or else on
# the system's, for which it installs missing Debian packages. It does nothing twice.

set -euo pipefail

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
VENV=${BLINDMIMO_VENV:-$ROOT/.venv}

BUILD_PACKAGES=(
    g++ make cmake ccache pkg-config python3-dev python3-venv
    gnuradio gnuradio-dev pybind11-dev libeigen3-dev libhwy-dev libfftw3-dev
)
RUN_PACKAGES=(
    python3-numpy python3-scipy python3-matplotlib python3-threadpoolctl python3-tqdm
    libopenblas0-pthread gir1.2-gtk-3.0
)
TEST_PACKAGES=(git libblas3 python3-h5py python3-hypothesis python3-pytest direwolf rtl-433
    gr-osmosdr)
# Everything that the installed package is made from.
SOURCES=(CMakeLists.txt pyproject.toml cmake examples grc include lib python)

say() { echo "== $*" >&2; }

fail() {
    echo "error: $*" >&2
    exit 1
}

# Installs those of the named Debian packages that are missing.
apt_install() {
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

# An active environment without GNU Radio, such as conda's base, does not count.
in_conda() { [[ -n ${CONDA_PREFIX:-} && -x $CONDA_PREFIX/bin/gnuradio-config-info ]]; }

# Prints the first Python that imports GNU Radio. The first on the PATH is often pyenv's.
gnuradio_python() {
    local python candidates
    mapfile -t candidates < <(type -ap python3)
    if in_conda; then
        candidates=("$CONDA_PREFIX/bin/python3")
    elif command -v apt-get >/dev/null; then
        candidates=(/usr/bin/python3 "${candidates[@]}")
    fi
    for python in "${candidates[@]}"; do
        if "$python" -c 'import gnuradio.gr' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    return 1
}

# Where the scripts install no packages: lists everything that is missing, and stops.
require_parts() {
    local part missing=() remedy
    for part in "$CXX" make cmake pkg-config; do
        command -v "$part" >/dev/null || missing+=("$part")
    done
    gnuradio_python >/dev/null || missing+=("GNU Radio 3.10 for Python 3.10 or later")
    for part in "gnuradio-runtime:GNU Radio" eigen3:Eigen libhwy:Highway fftw3f:FFTW; do
        pkg-config --exists "${part%:*}" 2>/dev/null || missing+=("the headers of ${part#*:}")
    done
    ((${#missing[@]})) || return 0
    if in_conda; then
        remedy="Add them with: conda env update -p $CONDA_PREFIX -f $ROOT/environment.yml"
    else
        remedy="Install them, with pybind11 and Python's headers, from this system's packages."
        remedy+=" Or let conda get them all: conda env create -f $ROOT/environment.yml"
    fi
    fail "These are missing:$(printf '\n  %s' "${missing[@]}")"$'\n'"$remedy"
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
    python=$(gnuradio_python) ||
        fail "No python3 imports gnuradio.gr. A numpy 2 from pip is the usual cause: uninstall it."
    [[ ! -e $VENV || -z $(ls -A "$VENV") || -f $VENV/pyvenv.cfg ]] ||
        fail "$VENV is not a venv, and making one would empty it. Move it, or set BLINDMIMO_VENV."
    say "Making $VENV from $python"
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
        if in_conda; then
            ls "$CONDA_PREFIX/conda-meta"
        else
            dpkg-query -W "${BUILD_PACKAGES[@]}" 2>/dev/null || true
        fi
    ) | sha256sum
}

# Always from an empty folder, so that nothing can be stale: ccache makes that quick. The install
# tests build two folders below their own copy of the sources too, and so find these objects.
install_project() {
    say "Building gr-blindmimo and installing it into $VENV"
    rm -rf "$VENV/build"
    SKBUILD_BUILD_DIR=$VENV/build "$VENV/bin/python" -m pip install -q "$ROOT" \
        --config-settings cmake.define.BLINDMIMO_BLOCKS=ON
}

# set_up [PACKAGE...]: leaves the shell in .venv, with the current sources installed there.
set_up() {
    # Another copy of the project, or a numpy 2, must not come before what is installed here.
    unset PYTHONPATH PYTHONHOME
    export PYTHONNOUSERSITE=1
    local stack=system
    if in_conda; then
        stack=$CONDA_PREFIX
        export CXX=${CXX:-$CONDA_PREFIX/bin/c++} # the system's may be older than conda's libraries
    else
        export CXX=g++ # GNU Radio's compiler: pybind11 shares no types with another's code
    fi
    if ! in_conda && command -v apt-get >/dev/null; then
        apt_install "${BUILD_PACKAGES[@]}" "${RUN_PACKAGES[@]}" "$@"
    else
        require_parts
    fi

    export CMAKE_GENERATOR="Unix Makefiles" CCACHE_BASEDIR=$ROOT
    export CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
    if command -v ccache >/dev/null; then export CMAKE_CXX_COMPILER_LAUNCHER=ccache; fi

    [[ -x $VENV/bin/python ]] || rm -f "$VENV/venv.stamp"
    once venv "$VENV $stack" make_venv # a venv does not survive a move
    export VIRTUAL_ENV=$VENV PATH=$VENV/bin:$PATH
    once project "$(fingerprint)" install_project
}
