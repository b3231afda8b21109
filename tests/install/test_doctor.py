"""`blindmimo doctor` and the import errors, on a copy of the installation with one fault staged."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from gnuradio import gr

INSTALL = "conda install" if Path(sys.base_prefix, "conda-meta").exists() else "apt install"


def test_a_sound_installation_passes_every_check(copy):
    status, findings = copy.doctor()
    assert status == 0
    assert str(copy.package) in findings.pop("gr-blindmimo")[1]  # the machine may have another
    assert {subject: level for subject, (level, _) in findings.items()} == dict.fromkeys(
        ["numpy", "BLAS", "GNU Radio", "packages", "kernel"]
        + ["pybind11", "blocks", "GRC blocks", "GRC Python"],
        "ok",
    )


def test_a_path_that_the_terminal_cannot_encode_is_spelled_out(copy):
    copy.env["PYTHONIOENCODING"] = "ascii"
    assert "\\xe9/lib" in copy.finding("kernel", "ok")


def test_another_python_is_told_which_one_has_gnuradio(copy, worker_python):
    text = copy.finding("GNU Radio", "problem", python=worker_python)
    remedy = text.split("`")[1].split()
    assert remedy[1:4] == ["-m", "venv", "--system-site-packages"]
    assert copy.run("-c", "from gnuradio import gr", python=remedy[0]).returncode == 0
    assert f"{worker_python} does not have" in copy.import_error("receiver", python=worker_python)


def test_no_gnuradio_at_all_is_only_a_warning(copy, worker_python):
    copy.env["PATH"] = str(worker_python.parent)
    assert f"`{INSTALL} " in copy.finding("GNU Radio", "warning", python=worker_python)


def test_gnuradio_of_another_python_version(copy):
    foreign = copy.site / "gnuradio"
    shutil.copy(Path(gr.__path__[0]).parent / "__init__.py", foreign)
    shutil.copytree(gr.__path__[0], foreign / "gr")
    (foreign / "gr" / Path(gr.gr_python.__file__).name).rename(foreign / "gr/gr_python.cp39.so")
    assert "built for another Python" in copy.import_error("receiver")


def test_missing_packages(copy, make_venv):
    python = make_venv(copy.prefix / "bare", system_site_packages=False)
    status, findings = copy.doctor(python=python)
    assert status == 1
    level, text = findings["numpy"]
    assert level == "problem" and re.fullmatch(f"numpy is missing. Run `{INSTALL} .*numpy`.", text)
    assert re.search(f"{INSTALL} [^`]*tqdm`", copy.finding("packages", "problem", python=python))
    done = copy.run("-m", "gnuradio.blindmimo", "simulate", "--out", "air", python=python)
    assert done.returncode == 1 and done.stderr.startswith(f"blindmimo: {text}")


def test_the_command_names_a_library_that_fails_with_any_error(copy):
    (copy.site / "scipy.py").write_text("raise AttributeError('half removed')")
    done = copy.run("-m", "gnuradio.blindmimo", "simulate", "--out", "air")
    assert done.returncode == 1 and len(done.stderr.splitlines()) == 1
    assert "scipy does not load (half removed)" in done.stderr


def test_the_commands_own_faults_keep_their_traceback(copy):
    (copy.site / "tqdm.py").write_text("raise AttributeError('broken, but not the cause')")
    (copy.package / "cli/simulate.py").write_text("import scipy.fft; scipy.fft.fft([])")
    done = copy.run("-m", "gnuradio.blindmimo", "simulate")
    assert "Traceback" in done.stderr and "not the cause" not in done.stderr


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
    assert f"`{INSTALL} " in copy.import_error("frame_buffer")


def test_a_pybind11_mismatch(copy):
    abi = copy.finding("pybind11", "ok").partition(",")[0]
    name = f"__pybind11_internals_{abi}__".encode()
    copy.patch("_blocks", name, name.replace(b"_v", b"_w", 1))
    assert f"ABI w{abi[1:]}, but GNU Radio with {abi}." in copy.finding("pybind11", "problem")
    assert "another pybind11" in copy.import_error("frame_buffer")


def test_bindings_that_name_no_abi(copy):
    copy.patch("_blocks", b"__pybind11_internals_", b"__pybind11_elsewhere_")
    assert "No pybind11 ABI" in copy.finding("pybind11", "problem")


def test_a_block_that_imports_but_cannot_be_made(copy):
    with (copy.package / "blocks/receiver.py").open("a") as file:
        file.write("del gr\n")
    assert "NameError" in copy.finding("blocks", "problem")


@pytest.mark.parametrize("subject", ["kernel", "blocks"])
def test_a_receiver_that_runs_but_gives_wrong_symbols(copy, subject):
    with (copy.package / "channels/simulator.py").open("a") as file:
        file.write("push = Channel.push\nChannel.push = lambda *given: push(*given).conj()\n")
    assert "came out wrong" in copy.finding(subject, "problem")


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
    copy.env["GR_CONF_GRC_LOCAL_BLOCKS_PATH"] = str(old)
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
    assert f"`{python} {Path(gr.prefix(), 'bin/gnuradio-companion')}`" in text


def relabel(definition):
    definition.write_text(definition.read_text().replace("label: ", "label: Old ", 1))
