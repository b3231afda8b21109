"""Copies of the sources, venvs and builds, each made once a run.

The builds fetch their tools with pip. They compile through ccache, two folders below their copy
of the sources as scripts/setup.sh does, so they find its objects and compile little.
"""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

NOT_SOURCES = (".*", "build*", "dist", "docs", "__pycache__", "*.so")


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def workshop(tmp_path_factory):
    return tmp_path_factory.mktemp("install").resolve()


@pytest.fixture(scope="session")
def clean_env():
    """The environment, less all that points at a copy of the project."""
    ours = ("PYTHONPATH", "VIRTUAL_ENV", "GRC_", "GR_CONF_", "SKBUILD_", "LD_LIBRARY_PATH")
    env = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    return env | {"PATH": "/usr/bin:/bin", "PYTHONNOUSERSITE": "1"}


@pytest.fixture(scope="session")
def run(workshop, clean_env):
    """Runs a command outside the checkout, requires it to succeed, and gives its output."""
    build_env = {
        "CCACHE_BASEDIR": workshop,
        "CMAKE_BUILD_PARALLEL_LEVEL": os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL", os.cpu_count()),
        "CMAKE_CXX_COMPILER_LAUNCHER": "ccache",
        "CMAKE_GENERATOR": "Unix Makefiles",
        "CXX": "g++",
        "SKBUILD_BUILD_DIR": "build/pip",
        "TMPDIR": workshop,  # where pip unpacks and clones
    }

    def run(*command, **env):
        done = subprocess.run(
            list(map(str, command)),
            env=clean_env | {name: str(value) for name, value in (build_env | env).items()},
            cwd=workshop,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=1800,
        )
        assert done.returncode == 0, done.stdout
        return done.stdout

    return run


@pytest.fixture(scope="session")
def pip(run):
    """Runs pip for a venv that has none of its own."""
    return lambda python, *arguments, **env: run(
        sys.executable, "-m", "pip", "--python", python, *arguments, **env
    )


@pytest.fixture(scope="session")
def make_venv():
    def make_venv(folder, system_site_packages=True):
        venv.create(folder, system_site_packages=system_site_packages, symlinks=True)
        return folder / "bin/python"

    return make_venv


@pytest.fixture(scope="session")
def sources(workshop, checkout, run):
    """The work tree as a git repository of its own, with a stray extension that git ignores."""
    folder = workshop / "sources"
    shutil.copytree(checkout, folder, ignore=shutil.ignore_patterns(*NOT_SOURCES))
    shutil.copy(checkout / ".gitignore", folder)
    (folder / "python/blindmimo/_stray.so").touch()
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in ["init"], ["add", "."], ["commit", "-m", "Sources"]:
        run(*git, *step, GIT_CONFIG_GLOBAL=os.devnull)
    return folder


@pytest.fixture(scope="session")
def worker_python(workshop, make_venv, pip):
    """A Python as on a Dask worker: no GNU Radio, and numpy 2."""
    python = make_venv(workshop / "worker", system_site_packages=False)
    pip(python, "install", "--no-compile", "numpy>=2.3,<2.4", "scipy>=1.15,<1.16")
    return python


@pytest.fixture(scope="session")
def numpy_2(workshop, worker_python):
    """A folder with numpy 2 alone, for PYTHONPATH."""
    folder = workshop / "numpy-2"
    folder.mkdir()
    for part in worker_python.parents[1].glob("lib/*/site-packages/numpy*"):
        (folder / part.name).symlink_to(part)
    return folder
