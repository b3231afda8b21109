"""Installing with pip: from the sdist's wheel, from a git URL, and where there is no GNU Radio."""

import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blindmimo

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAIN_JOB = Path(__file__).with_name("main_job.py")
WORKER_JOB = """
import importlib.util
import numpy as np
from gnuradio import blindmimo
from gnuradio.blindmimo.channels.simulator import Channel
from gnuradio.blindmimo.frames.transmitter import Transmitter

assert np.__version__.startswith("2.") and importlib.util.find_spec("gnuradio.gr") is None
sent = Transmitter(3, 120).frames(1)
frame = Channel((4, 8), 3, 120, snr_db=30).push(sent).T
symbols = blindmimo.Detector((4, 8), 3, 120, backend="native").detect(frame).symbols
print(np.mean(abs(symbols - sent.T) ** 2))
"""


@pytest.fixture(scope="module")
def wheel(workshop, sources, run):
    """The wheel built from the sdist."""
    tools, dist = workshop / "tools", workshop / "dist"
    requires = tomllib.loads((sources / "pyproject.toml").read_text())["build-system"]["requires"]
    pip = [sys.executable, "-m", "pip"]
    run(*pip, "install", "--no-compile", "--target", tools, *requires)
    hook = f"from scikit_build_core.build import build_sdist; build_sdist({str(dist)!r})"
    run("env", "-C", sources, sys.executable, "-c", hook, PYTHONPATH=tools)
    (sdist,) = dist.glob("*.tar.gz")
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", dist, sdist, PYTHONPATH=tools)
    return next(dist.glob("*.whl"))


def packages_in(prefix):
    return [path.name for path in prefix.glob("lib/*/site-packages/*.dist-info")]


def test_the_wheel_holds_the_package_and_nothing_of_gnuradio(wheel, sources):
    names = zipfile.ZipFile(wheel).namelist()
    ours = f"gr_blindmimo-{blindmimo.__version__}."
    assert [x for x in names if not x.startswith(("gnuradio/blindmimo/", ours))] == []
    package = {x.removeprefix("gnuradio/blindmimo/") for x in names if not x.startswith(ours)}
    built = {name for name in package if name.endswith(".so")}
    assert {x.partition(".")[0] for x in built} == {"_kernel", "_blocks", "libgnuradio-blindmimo"}
    folder = sources / "python/blindmimo"
    files = (x for x in folder.rglob("*") if x.is_file() and x.suffix != ".so")
    assert package - built == {
        str(x.relative_to(folder)) for x in files if x.parent.name != "bindings"
    }


def test_the_wheel_from_the_sdist(tmp_path, wheel, make_venv, pip, run):
    python = make_venv(tmp_path)
    pip(python, "install", "--ignore-installed", "--no-deps", wheel)
    run(python, MAIN_JOB, tmp_path)


def test_a_git_url(tmp_path, sources, make_venv, pip, run):
    python = make_venv(tmp_path)
    pip(python, "install", f"git+{sources.as_uri()}")
    assert packages_in(tmp_path) == [f"gr_blindmimo-{blindmimo.__version__}.dist-info"]
    run(python, MAIN_JOB, tmp_path)


def test_numpy_stays_where_apt_has_not_installed_scipy_or_matplotlib(
    tmp_path, wheel, make_venv, pip
):
    python = make_venv(tmp_path, system_site_packages=False)
    site = next(tmp_path.glob("lib/*/site-packages"))
    for part in Path(np.__path__[0]).parent.glob("numpy*"):
        (site / part.name).symlink_to(part)
    pip(python, "install", "--dry-run", "--report", tmp_path / "report.json", wheel)
    report = json.loads((tmp_path / "report.json").read_text())
    fetched = {package["metadata"]["name"] for package in report["install"]}
    assert {"scipy", "matplotlib"} <= fetched
    assert "numpy" not in fetched


def test_detector_without_gnuradio_under_numpy_2(tmp_path, sources, worker_python, pip, run):
    blocks_off = "--config-settings=cmake.define.BLINDMIMO_BLOCKS=OFF"
    pip(worker_python, "install", "--no-deps", "--target", tmp_path, blocks_off, sources)
    assert [path.name.partition(".")[0] for path in tmp_path.rglob("*.so")] == ["_kernel"]
    assert float(run(worker_python, "-c", WORKER_JOB, PYTHONPATH=tmp_path)) < 0.01
    everything = "from gnuradio.blindmimo import *; print(Detector.__name__)"
    assert run(worker_python, "-c", everything, PYTHONPATH=tmp_path).strip() == "Detector"
