from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from gnuradio.blindmimo.recordings import iqf
from gnuradio.blindmimo.recordings.heimdall import HEADER_BYTES, FrameHeader

DUMMY, CALIBRATION = 1, 3


def write(*frames, name="a.iqf"):
    Path(name).write_bytes(b"".join(frames))
    return name


def gaps(recording):
    return [(segment.start, segment.lost) for segment in recording.segments[1:]]


@pytest.mark.parametrize("bits", [8, 32])
def test_a_frame_needs_no_file(bits, snapshots, iqf_frame):
    stored = iqf_frame(7, snapshots, bits=bits, clipped=5)
    header, out = FrameHeader.parse(stored[:HEADER_BYTES]), np.empty((590, 4), "c8")
    assert header == (0, 4, 433_920_000, 1000, 600, 1_700_000_000_700, 28, 7, bits, 5, 1, 0)
    assert header.payload_bytes == len(stored) - HEADER_BYTES
    header.decode(lambda at, size: np.frombuffer(stored, "u1", size, HEADER_BYTES + at), 10, out)
    np.testing.assert_array_equal(out, snapshots[10:])


def test_only_the_antennas_signals_are_read(snapshots, iqf_frame, check):
    a, b, c, d, e, f = np.split(snapshots, 6)
    name = write(
        iqf_frame(0, f, CALIBRATION, rate=2_400_000),
        iqf_frame(1, f, in_step=0),
        iqf_frame(2, a),
        iqf_frame(3, b),
        iqf_frame(4, f[:0], DUMMY),
        iqf_frame(5, f, noise=1),
        iqf_frame(6, c, frequency=868_000_000),
        iqf_frame(9, d, frequency=868_000_000, clipped=1),
        iqf_frame(10, e, frequency=868_000_000, stamp=1_700_000_001_100, block=44),
    )
    recording = check(name, snapshots[:500])
    assert gaps(recording) == [(200, None), (300, 200), (400, None)]
    assert recording.tunings == [(0, 433.92e6), (200, 868e6)]
    assert recording.sample_rate == 1000
    assert recording.segments[0].time == 1_700_000_000 + Fraction(1, 10)
    left_out, clipped = recording.warnings
    assert "1 of the 6 data frames" in left_out and "1 frames" in clipped
    assert gaps(check(name, snapshots[:500], ignore_times=True)) == [(200, None), (300, None)]


def test_the_recorder_s_files_of_one_padded_frame_each(snapshots, iqf_frame, check):
    frames = [iqf_frame(0, snapshots, CALIBRATION)]
    frames += [iqf_frame(n + 1, part) for n, part in enumerate(np.split(snapshots, 12))]
    names = [write(frame, bytes(2**18), name=f"rec_{n}.iqf") for n, frame in enumerate(frames)]
    recording = check(sorted(names), snapshots, antennas=4, ignore_times=True)
    assert (recording.warnings, gaps(recording), len(recording.files)) == ([], [], 13)
    check(write(*(Path(name).read_bytes() for name in names)), snapshots, ignore_times=True)


def test_antennas_that_were_never_in_step_are_read_with_a_warning(snapshots, iqf_frame, check):
    (warning,) = check(write(iqf_frame(1, snapshots, in_step=0)), snapshots).warnings
    assert "into step" in warning


def test_damage_and_refusals(snapshots, iqf_frame, check, refusal, monkeypatch):
    first, second = iqf_frame(1, snapshots), iqf_frame(2, snapshots)
    assert "ends inside a frame" in check(write(first, second[:-1]), snapshots).warnings[0]
    assert "no frame where" in check(write(first, second[1:]), snapshots).warnings[0]
    assert "no whole data frame" in refusal(write(iqf_frame(1, snapshots, CALIBRATION)))
    assert "sample rate" in refusal(write(first, iqf_frame(2, snapshots, rate=500)))
    assert "16 bits" in refusal(write(iqf_frame(1, snapshots, bits=16)))
    snapshots.tofile("b.cf32")
    assert "other files do not" in refusal([write(first), "b.cf32"])
    monkeypatch.setattr(iqf, "MAX_FRAMES", 2)
    assert "limit, 2" in refusal(write(first, second, second))


@pytest.mark.parametrize("seed", range(20))
def test_any_frames_in_any_files(seed, snapshots, iqf_frame, check):
    rng = np.random.default_rng(seed)
    parts = np.split(snapshots[:, : rng.integers(1, 5)], 6)
    kept = np.sort(rng.choice(6, rng.integers(1, 7), replace=False))
    frames = [iqf_frame(n + 1, parts[n]) + bytes(rng.choice([0, 3, 5000])) for n in kept]
    files = np.split(np.arange(len(kept)), np.sort(rng.integers(6, size=2)))
    names = [write(*(frames[n] for n in own), name=f"{own[0]}.iqf") for own in files if len(own)]
    recording = check(list(rng.permutation(names)), np.vstack([parts[n] for n in kept]))
    places = [recording.locate(100 * n)[0] for n in range(len(kept))]
    assert places == list(100 * (kept - kept[0]))
