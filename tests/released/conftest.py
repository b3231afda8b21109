"""The stored releases, and the installed package to hold against them."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("v[0-9]*"))


@pytest.fixture(scope="session", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="session")
def released(release):
    return json.loads((release / "interface.json").read_text())


@pytest.fixture(scope="session")
def describe():
    return runpy.run_path(str(HERE / "describe.py"))


@pytest.fixture(scope="session")
def python(describe, tmp_path_factory):
    """Runs a script that must succeed, and gives its output."""
    environment = describe["grc_environment"](tmp_path_factory.mktemp("home"))

    def run(*arguments):
        command = [sys.executable, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def installed(python):
    return json.loads(python(HERE / "describe.py"))


@pytest.fixture
def files(release, tmp_path, monkeypatch):
    """Works in a copy of the release's files, and gives the folder of the originals."""
    monkeypatch.chdir(shutil.copytree(release / "files", tmp_path / "files"))
    return release / "files"
