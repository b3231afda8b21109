from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.recordings.output import replace_file, replacing
from gnuradio.blindmimo.recordings.writer import SigmfWriter

SETTINGS = {"array": (2, 2), "users": 3, "frame_len": 60, "modulation": "8psk", "sync": True}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_be", "ci16_le", "cu32_be", "cu8"])
def test_what_is_written_is_valid_and_reads_back(datatype, snapshots, check):
    with SigmfWriter("a.b", 4, datatype=datatype, sample_rate=8, settings=SETTINGS) as writer:
        writer.capture(0, Fraction(10**9))
        writer.write(snapshots[:200])
        writer.capture(250)
        writer.write(np.asfortranarray(snapshots[200:]))
        writer.capture(1000)
    theirs = sigmf.fromfile("a.b.sigmf-meta")  # checks the checksum
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), snapshots)
    ours = check("a.b", snapshots)
    assert (ours.settings, ours.warnings, ours.verify()) == (SETTINGS, [], [])
    assert [(s.lost, s.time - 10**9) for s in ours.segments] == [(0, 0), (50, 31.25)]


def test_integers_clip_and_do_not_wrap():
    with SigmfWriter("a", 1, datatype="ci32_le") as writer:
        writer.write(np.array([[3 - 3j]]))
    assert np.fromfile("a.sigmf-data", "<i4").tolist() == [2**31 - 1, -(2**31)]


def test_the_pair_is_readable_before_it_is_closed(snapshots, check):
    with SigmfWriter("a", 4) as writer:
        writer.write(snapshots)
        check("a", snapshots)


def test_nothing_is_overwritten_unasked(snapshots):
    Path("a.sigmf-data").write_text("precious")
    with pytest.raises(InputError, match="a.sigmf-data exists.*--force"):
        SigmfWriter("a", 4)
    assert [path.read_text() for path in Path().iterdir()] == ["precious"]
    with SigmfWriter("a", 4, force=True) as writer:
        writer.write(snapshots)
    assert Path("a.sigmf-data").read_bytes() == snapshots.tobytes()


def test_overwriting_leaves_a_reader_its_file(snapshots):
    Path("elsewhere").write_text("being read")
    Path("a.sigmf-data").symlink_to("elsewhere")
    with open("a.sigmf-data") as reader, SigmfWriter("a", 4, force=True) as writer:
        writer.write(snapshots)
        assert reader.read() == "being read"
    assert Path("elsewhere").read_bytes() == snapshots.tobytes()


def test_two_threads_can_replace_files_in_one_folder(tmp_path):
    with replacing(tmp_path / "one") as file, ThreadPoolExecutor() as pool:
        file.write(b"first")
        pool.submit(replace_file, tmp_path / "two", b"second").result()
    assert [each.read_bytes() for each in sorted(tmp_path.iterdir())] == [b"first", b"second"]
