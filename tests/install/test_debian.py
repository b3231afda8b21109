"""Faults of a Debian whose GNU Radio and scipy were built for numpy 1."""

import sysconfig
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def numpy_2(workshop, worker_python):
    """A folder with numpy 2 alone, for PYTHONPATH."""
    folder = workshop / "numpy-2"
    folder.mkdir()
    for part in worker_python.parents[1].glob("lib/*/site-packages/numpy*"):
        (folder / part.name).symlink_to(part)
    return folder


def test_numpy_2(copy, numpy_2):
    copy.env["PYTHONPATH"] += f":{numpy_2}"
    status, findings = copy.doctor()
    level, text = findings["GNU Radio"]
    assert (status, level) == (1, "problem")
    assert "numpy 2." in text and str(numpy_2) in text and "pip uninstall numpy" in text
    assert "blocks" not in findings
    assert "numpy 2." in copy.import_error("receiver")


@pytest.mark.parametrize("command", ["detect", "simulate", "transmit", "bench", "study"])
def test_under_numpy_2_a_command_gives_doctors_diagnosis(copy, numpy_2, command):
    copy.env["PYTHONPATH"] += f":{numpy_2}"
    done = copy.run("-m", "gnuradio.blindmimo", command)
    (message,) = done.stderr.splitlines()
    diagnosis = message.removeprefix("blindmimo: ").partition(" (`blindmimo doctor`")[0]
    assert done.returncode == 1 and "was built for numpy 1" in diagnosis
    assert diagnosis in copy.finding("packages", "problem")


def test_the_reference_blas(copy):
    libraries = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH"))
    copy.env["LD_LIBRARY_PATH"] = str(libraries / "blas")
    text = copy.finding("BLAS", "warning")
    assert str(libraries / "blas/libblas.so") in text and "libopenblas0-pthread" in text
