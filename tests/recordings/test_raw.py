import os
from pathlib import Path

import numpy as np
import pytest
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.recordings.reader import open_recording


def test_an_interleaved_file(snapshots, check):
    (snapshots.view(np.float32) * 2**15).astype(">i2").tofile("a.bin")
    check("a.bin", snapshots, datatype="ci16_be", antennas=4)


def test_a_usual_suffix_gives_the_datatype(snapshots, check):
    snapshots.tofile("a.cf32")
    check("a.cf32", snapshots, antennas=4)


def test_sigmf_data_with_no_metadata_is_raw_on_request(snapshots, check, refusal):
    snapshots.tofile("a.sigmf-data")
    check("a.sigmf-data", snapshots, datatype="cf32_le", antennas=4)
    assert "a.sigmf-meta does not exist" in refusal("a.sigmf-data")


def test_files_are_antennas_in_the_order_given(snapshots, check):
    names = np.array(["ch1", "ch2", "ch10", "ch11"])
    for name, column in zip(names, snapshots.T, strict=True):
        column.tofile(name)

    def warnings(order):
        return check(list(names[order]), snapshots[:, order], datatype="cf32_le").warnings

    assert warnings([0, 1, 2, 3]) == warnings([3, 0, 2, 1]) == []
    (warning,) = warnings([0, 2, 3, 1])
    assert "alphabetical" in warning and "ch10 comes before ch2" in warning


def test_metadata_outweighs_a_stated_datatype(snapshots, write_pair, check):
    (warning,) = check(write_pair("a", snapshots), snapshots, datatype="ci8").warnings
    assert "ci8 is ignored" in warning


def test_what_cannot_be_read(snapshots, write_pair, refusal):
    snapshots.tofile("a.bin")
    Path("empty").touch()
    Path("folder").mkdir()
    write_pair("piped", b"")
    os.remove("piped.sigmf-data")
    os.mkfifo("piped.sigmf-data")
    raw = {"datatype": "cf32_le", "antennas": 4}
    assert "missing does not exist" in refusal("missing", **raw)
    assert "empty is empty" in refusal("empty", **raw)
    assert "folder is a folder" in refusal("folder", **raw)
    assert "piped.sigmf-data is a pipe" in refusal("piped")
    assert "too long" in refusal("x" * 300, **raw)
    assert "twice" in refusal(["a.bin", "a.bin"], **raw)
    assert "No recording" in refusal([])
    assert "--format" in refusal("a.bin", antennas=4)
    assert "--array" in refusal("a.bin", datatype="cf32_le")
    assert "real-valued" in refusal("a.bin", datatype="ri16_le", antennas=4)
    assert "holds 4 channels" in refusal(write_pair("b", snapshots), antennas=16)


def test_a_file_that_shrinks_while_it_is_open(snapshots):
    snapshots.tofile("a.cf32")
    recording = open_recording("a.cf32", antennas=4)
    os.truncate("a.cf32", 100)
    with pytest.raises(InputError, match="a.cf32 is damaged or cut short"):
        recording.read(0, 600)


def test_a_file_too_few(snapshots, refusal):
    names = [f"ch{m}.cf32" for m in range(3)]
    for m, name in enumerate(names):
        snapshots[:, m].tofile(name)
    assert "one file for each antenna: these are 3" in refusal(names, antennas=4)
