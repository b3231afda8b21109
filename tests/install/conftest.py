"""Copies of the sources, venvs and builds, and copies of the installation to stage faults in.

The builds fetch their tools with pip. They compile through ccache, two folders below their copy
of the sources as scripts/setup.sh does, so they find its objects and compile little.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blindmimo
from gnuradio.blindmimo.doctor import grc

NOT_SOURCES = (".*", "build*", "dist", "docs", "__pycache__", "*.so")
# The tools of this Python's own installation come first, as in an active conda environment.
PATH = f"{sys.base_prefix}/bin:/usr/bin:/bin"
BASE_PYTHON = Path(sys.base_prefix, "bin/python3")  # sees no copy in the venv that runs the tests
DOCTOR = ["-m", "gnuradio.blindmimo", "doctor"]
ONE_CHECK = """
import sys
from gnuradio.blindmimo.cli import main
from gnuradio.blindmimo.doctor import checks
checks.CHECKS = [c._replace(needs=()) for c in checks.CHECKS if c.subject == sys.argv[1]]
sys.exit(main(["doctor"]))
"""

# The faults that are staged there cannot arise in conda, or beside a system's own numpy 2.
on_debian = Path("/etc/debian_version").exists() and sys.base_prefix == "/usr"
collect_ignore = [] if on_debian and np.__version__.startswith("1.") else ["test_debian.py"]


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
    return env | {"PATH": PATH, "PYTHONNOUSERSITE": "1"}


@pytest.fixture(scope="session")
def run(workshop, clean_env):
    """Runs a command outside the checkout, requires it to succeed, and gives its output."""
    build_env = {
        "CCACHE_BASEDIR": workshop,
        "CMAKE_BUILD_PARALLEL_LEVEL": os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL", os.cpu_count()),
        "CMAKE_CXX_COMPILER_LAUNCHER": "ccache",
        "CMAKE_GENERATOR": "Unix Makefiles",
        "CXX": os.environ.get("CXX", "g++"),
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
    pip(python, "install", "--no-compile", "numpy>=2.2,<2.4", "scipy>=1.15,<1.16")
    return python


class Copy:
    """The installed package and its GRC definitions, copied into a prefix and set up for use."""

    def __init__(self, prefix, checkout, env):
        self.prefix = prefix
        self.site = prefix / "lib/site-packages"
        self.package = self.site / "gnuradio/blindmimo"
        self.definitions = prefix / "share/gnuradio/grc/blocks"
        shutil.copytree(blindmimo.__path__[0], self.package)
        shutil.copytree(checkout / "grc", self.definitions)
        self.env = env | {
            "HOME": str(prefix),
            "XDG_CACHE_HOME": str(prefix / "cache"),
            "PYTHONPATH": str(self.site),
            "GRC_BLOCKS_PATH": str(self.definitions),
            "GR_CONF_GRC_GLOBAL_BLOCKS_PATH": str(grc.stock_definitions()),
        }

    def run(self, *arguments, python=BASE_PYTHON):
        return subprocess.run(
            [python, *arguments],
            env=self.env,
            cwd=self.prefix,
            capture_output=True,
            text=True,
            timeout=120,
        )

    def doctor(self, subject=None, **options):
        """The exit status, and the level and text of each subject (all, or the one named)."""
        done = self.run(*(["-c", ONE_CHECK, subject] if subject else DOCTOR), **options)
        assert done.stderr == ""
        lines = done.stdout.splitlines()
        return done.returncode, {x[9:23].strip(): (x[:9].strip(), x[23:]) for x in lines}

    def finding(self, subject, level, **options):
        status, findings = self.doctor(subject, **options)
        assert (status, findings[subject][0]) == (int(level == "problem"), level), findings
        return findings[subject][1]

    def import_error(self, name, **options):
        done = self.run("-c", f"from gnuradio.blindmimo import {name}", **options)
        assert done.returncode == 1
        assert done.stderr.splitlines()[-1].startswith("ImportError: ")
        return done.stderr.splitlines()[-1]

    def extension(self, name):
        return self.package / (name + sysconfig.get_config_var("EXT_SUFFIX"))

    def patch(self, name, old, new):
        """Changes a name inside an extension, as building it against something else would."""
        binary = self.extension(name).read_bytes()
        assert old in binary and len(old) == len(new)
        self.extension(name).write_bytes(binary.replace(old, new))


@pytest.fixture
def copy(tmp_path, checkout, clean_env):
    return Copy(tmp_path / "é", checkout, clean_env)
