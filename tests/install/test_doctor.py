"""`blindmimo doctor` and the import errors, on a copy of the installation with one fault staged."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from gnuradio import blindmimo, gr

BASE_PYTHON = Path(sys.base_prefix, "bin/python3")  # sees no copy in the venv that runs the tests
STOCK_DEFINITIONS = Path(gr.prefix(), "share/gnuradio/grc/blocks")
DOCTOR = ["-m", "gnuradio.blindmimo", "doctor"]
ONE_CHECK = """
import sys
from gnuradio.blindmimo.cli import main
from gnuradio.blindmimo.doctor import checks
checks.CHECKS = [c._replace(needs=None) for c in checks.CHECKS if c.subject == sys.argv[1]]
sys.exit(main(["doctor"]))
"""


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
            "PYTHONPATH": str(self.site),
            "GRC_BLOCKS_PATH": str(self.definitions),
            "GR_CONF_GRC_GLOBAL_BLOCKS_PATH": str(STOCK_DEFINITIONS),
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
    return Copy(tmp_path, checkout, clean_env)


def test_a_sound_installation_passes_every_check(copy):
    status, findings = copy.doctor()
    assert status == 0
    assert str(copy.package) in findings.pop("gr-blindmimo")[1]  # the machine may have another
    assert {subject: level for subject, (level, _) in findings.items()} == dict.fromkeys(
        ["numpy", "BLAS", "GNU Radio", "packages", "kernel"]
        + ["pybind11", "blocks", "GRC blocks", "GRC Python"],
        "ok",
    )


def test_a_path_that_the_terminal_cannot_encode_is_spelled_out(tmp_path, checkout, clean_env):
    copy = Copy(tmp_path / "é", checkout, clean_env | {"PYTHONIOENCODING": "ascii"})
    assert "\\xe9/lib" in copy.finding("kernel", "ok")


def test_another_python_is_told_which_one_has_gnuradio(copy, worker_python):
    text = copy.finding("GNU Radio", "problem", python=worker_python)
    remedy = text.split("`")[1].split()
    assert remedy[1:4] == ["-m", "venv", "--system-site-packages"]
    assert copy.run("-c", "from gnuradio import gr", python=remedy[0]).returncode == 0
    assert f"{worker_python} does not have" in copy.import_error("receiver", python=worker_python)


def test_no_gnuradio_at_all_is_only_a_warning(copy, worker_python):
    copy.env["PATH"] = str(worker_python.parent)
    assert "apt install gnuradio" in copy.finding("GNU Radio", "warning", python=worker_python)


def test_gnuradio_of_another_python_version(copy):
    foreign = copy.site / "gnuradio"
    shutil.copy(Path(gr.__path__[0]).parent / "__init__.py", foreign)
    shutil.copytree(gr.__path__[0], foreign / "gr")
    (foreign / "gr" / Path(gr.gr_python.__file__).name).rename(foreign / "gr/gr_python.cp39.so")
    assert "built for another Python" in copy.import_error("receiver")


def test_numpy_2(copy, numpy_2):
    copy.env["PYTHONPATH"] += f":{numpy_2}"
    status, findings = copy.doctor()
    level, text = findings["GNU Radio"]
    assert (status, level) == (1, "problem")
    assert "numpy 2." in text and str(numpy_2) in text and "pip uninstall numpy" in text
    assert "blocks" not in findings
    assert "numpy 2." in copy.import_error("receiver")


def test_missing_packages(copy, make_venv):
    python = make_venv(copy.prefix / "bare", system_site_packages=False)
    status, findings = copy.doctor(python=python)
    assert status == 1
    assert findings["numpy"] == ("problem", "numpy is missing. Run `apt install python3-numpy`.")
    assert "apt install python3-tqdm" in copy.finding("packages", "problem", python=python)


def test_the_reference_blas(copy):
    libraries = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH"))
    copy.env["LD_LIBRARY_PATH"] = str(libraries / "blas")
    text = copy.finding("BLAS", "warning")
    assert str(libraries / "blas/libblas.so") in text and "libopenblas0-pthread" in text


def test_a_missing_kernel_is_an_error_and_no_fallback(copy):
    copy.extension("_kernel").unlink()
    assert "kernel is missing" in copy.finding("kernel", "problem")
    done = copy.run("-c", "from gnuradio import blindmimo; blindmimo.Detector((1, 8), 2, 60)")
    assert "ImportError: The C++ kernel is missing" in done.stderr


def test_a_kernel_for_another_python(copy):
    copy.extension("_kernel").rename(copy.package / "_kernel.cpython-39-x86_64-linux-gnu.so")
    assert "39-x86_64-linux-gnu.so was built for another" in copy.finding("kernel", "problem")


def test_a_damaged_kernel(copy):
    copy.extension("_kernel").write_bytes(b"")
    assert "file too short" in copy.finding("kernel", "problem")


def test_a_build_without_the_blocks(copy):
    copy.extension("_blocks").unlink()
    assert "built without its blocks" in copy.finding("pybind11", "problem")
    assert "gnuradio-dev" in copy.import_error("frame_buffer")


def test_a_pybind11_mismatch(copy):
    copy.patch("_blocks", b"__pybind11_internals_v4", b"__pybind11_internals_v5")
    text = copy.finding("pybind11", "problem")
    assert "ABI v5_" in text and "GNU Radio with v4_" in text
    assert "another pybind11" in copy.import_error("frame_buffer")


def test_blocks_built_before_an_upgrade_of_gnuradio(copy):
    copy.patch("_blocks", b"libgnuradio-runtime.so.3.10", b"libgnuradio-runtime.so.3.09")
    text = copy.finding("blocks", "problem")
    assert "libgnuradio-runtime.so.3.09" in text and "upgraded" in text


def test_a_second_copy_of_the_package(copy):
    older = copy.prefix / "older/gnuradio/blindmimo"
    shutil.copytree(copy.package, older)
    copy.env["PYTHONPATH"] += f":{older.parents[1]}"
    assert str(older) in copy.finding("gr-blindmimo", "warning")


def test_definitions_that_grc_does_not_find(copy):
    del copy.env["GRC_BLOCKS_PATH"]
    assert f"export GRC_BLOCKS_PATH={copy.definitions}`" in copy.finding("GRC blocks", "warning")


def test_old_definitions_that_hide_these(copy):
    old = shutil.copytree(copy.definitions, copy.prefix / "old")
    copy.env["GR_CONF_GRC_GLOBAL_BLOCKS_PATH"] += f":{old}"
    assert copy.finding("GRC blocks", "ok") == str(old)  # the same text does no harm
    relabel(old / "blindmimo_receiver.block.yml")
    assert f"Remove {old}/blindmimo_*.block.yml" in copy.finding("GRC blocks", "problem")


def test_old_definitions_in_the_cache(copy, checkout):
    grcc = copy.run(shutil.which("grcc"), "-o", copy.prefix, checkout / "examples/loopback.grc")
    assert grcc.returncode == 0, grcc.stderr
    assert copy.finding("GRC blocks", "ok") == str(copy.definitions)
    receiver = copy.definitions / "blindmimo_receiver.block.yml"
    relabel(receiver)
    os.utime(receiver, (0, 0))  # as `make install` from an older checkout leaves it
    cache = Path(copy.finding("GRC blocks", "problem").rpartition("Remove ")[2])
    cache.unlink()
    assert copy.finding("GRC blocks", "ok") == str(copy.definitions)


def test_a_venv_that_grc_does_not_see(copy, make_venv):
    python = make_venv(copy.prefix / "venv")
    shutil.move(copy.site / "gnuradio", next(copy.prefix.glob("venv/lib/*/site-packages")))
    text = copy.finding("GRC Python", "warning", python=python)
    assert f"`{python} /usr/bin/gnuradio-companion`" in text


def relabel(definition):
    definition.write_text(definition.read_text().replace("label: ", "label: Old ", 1))
