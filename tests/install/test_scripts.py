"""The scripts must fail when there is nothing to run, and say what a system lacks."""

import shutil
import subprocess
import sys

import pytest


@pytest.fixture
def run_flowgraph(checkout):
    def run(definitions, flowgraph, *flags):
        command = [sys.executable, checkout / "scripts/run_flowgraph.py", definitions, flowgraph]
        return subprocess.run([*command, *flags], capture_output=True, text=True, timeout=120)

    return run


def test_a_flowgraph_with_an_unknown_block_fails(checkout, run_flowgraph, tmp_path):
    others = shutil.ignore_patterns("blindmimo_link_meter.*")
    definitions = shutil.copytree(checkout / "grc", tmp_path / "grc", ignore=others)
    done = run_flowgraph(definitions, checkout / "examples/loopback.grc")
    assert done.returncode == 1 and "needs the block blindmimo_link_meter" in done.stderr


def test_a_flowgraph_that_prints_the_wrong_result_fails(checkout, run_flowgraph):
    done = run_flowgraph(checkout / "grc", checkout / "examples/loopback.grc", "--expect", "0 +201")
    assert "EVM (dB)" in done.stdout
    assert done.returncode == 1 and "printed nothing that matches" in done.stderr


@pytest.mark.parametrize("in_conda", [False, True])
def test_without_apt_the_scripts_list_what_to_install(checkout, tmp_path, in_conda):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in "bash", "dirname", "readlink", "make":
        (tools / name).symlink_to(shutil.which(name))
    env = {"PATH": str(tools), "BLINDMIMO_VENV": str(tmp_path / "venv")}
    if in_conda:
        (tools / "gnuradio-config-info").symlink_to(shutil.which("gnuradio-config-info"))
        env["CONDA_PREFIX"] = str(tmp_path)
    done = subprocess.run([checkout / "scripts/demo"], env=env, capture_output=True, text=True)
    _, *missing, remedy = map(str.strip, done.stderr.splitlines())
    assert done.returncode == 1 and not (tmp_path / "venv").exists()
    assert {"cmake", "the headers of Highway"} <= set(missing) and "make" not in missing
    assert f"conda env {'update' if in_conda else 'create'}" in remedy
