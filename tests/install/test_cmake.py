"""`cmake`, `make install`, `ctest` and `make uninstall`."""

import re
import sys
from pathlib import Path

import pytest

MAIN_JOB = Path(__file__).with_name("main_job.py")
PYTHON = Path(sys.base_prefix, "bin/python3")
IN_CONDA = Path(sys.base_prefix, "conda-meta").exists()
DEFAULT_PREFIX = Path(sys.base_prefix if IN_CONDA else "/usr/local")
SEARCHED = "import site; print(*site.getsitepackages(), sep=':')"


@pytest.fixture(scope="module")
def build(workshop, sources, make_venv, run, clean_env):
    """A build with no options, where the first python3 on the PATH has no GNU Radio."""
    folder = sources / "build/cmake"
    other = make_venv(workshop / "other", system_site_packages=False)
    run("cmake", "-S", sources, "-B", folder, PATH=f"{other.parent}:{clean_env['PATH']}")
    run("cmake", "--build", folder)
    return folder


def test_the_default_build_is_optimised_and_runs_on_any_processor(build):
    flags = (build / "lib/kernel/CMakeFiles/blindmimo-kernel.dir/flags.make").read_text()
    assert "-O3" in flags and "-march" not in flags


def test_the_default_prefix(tmp_path, build, run):
    run("cmake", "-UCMAKE_INSTALL_PREFIX", build)
    run("make", "-C", build, "install", DESTDIR=tmp_path)
    prefix = tmp_path / DEFAULT_PREFIX.relative_to("/")
    site = next(prefix.rglob("gnuradio/blindmimo/__init__.py")).parents[2]
    assert f"/{site.relative_to(tmp_path)}" in run(PYTHON, "-c", SEARCHED).strip().split(":")
    assert (prefix / "share/gnuradio/grc/blocks/blindmimo_receiver.block.yml").exists()
    assert (prefix / "include/gnuradio/blindmimo/frame_buffer.h").exists()
    assert not list(prefix.rglob("_stray.so"))
    run(PYTHON, MAIN_JOB, prefix, PYTHONPATH=site)


def test_a_private_prefix_with_the_settings_that_the_install_prints(tmp_path, build, run):
    prefix = tmp_path / "my prefix"
    run("cmake", f"-DCMAKE_INSTALL_PREFIX={prefix}", build)
    exports = re.findall("export .*", run("make", "-C", build, "install"))
    assert "--out" in run(prefix / "bin/blindmimo", "detect", "--help")  # with no settings
    shell = "\n".join([*exports, 'blindmimo doctor && python3 "$0" "$1"'])
    report = run("sh", "-c", shell, MAIN_JOB, prefix, GR_CONF_GRC_GLOBAL_BLOCKS_PATH="/nowhere")
    assert re.search(f"^ok +GRC blocks +{prefix}", report, re.M)
    assert re.search("^ok +GRC Python", report, re.M)

    (package,) = prefix.glob("lib/*/*/gnuradio/blindmimo")
    (package / "__pycache__").mkdir(exist_ok=True)
    other = tmp_path / "other" / package.relative_to(prefix)
    other.mkdir(parents=True)
    run("cmake", f"-DCMAKE_INSTALL_PREFIX={tmp_path / 'other'}", build)
    run("make", "-C", build, "uninstall")
    assert other.exists() and not package.exists()
    assert [path for path in prefix.rglob("*") if path.is_file()] == []


def test_ctest(build, run):
    report = run("ctest", "--test-dir", build, "--output-on-failure", "-R", "loopback")
    assert re.search("loopback .* Passed", report)
