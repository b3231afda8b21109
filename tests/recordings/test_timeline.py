from fractions import Fraction

import numpy as np
import pytest
from gnuradio.blindmimo.recordings.metadata import format_time, parse_time

NOON = 1706702400  # 2024-01-31T12:00:00Z


def stamp(seconds):
    return f"2024-01-31T12:00:{seconds}Z"


def layout(recording):
    return [(s.start, s.count, s.position, s.lost) for s in recording.segments]


def test_times_are_exact_to_the_picosecond():
    time = NOON + Fraction(123456789012, 10**12)
    assert parse_time(stamp("00.123456789012")) == (time, 1e-12)
    assert format_time(time) == stamp("00.123456789012")
    assert parse_time("2024-01-31 13:30:00+01:30") == (NOON, 1)
    assert parse_time("2024-02-31T12:00:00Z") is None


def test_a_jump_in_the_global_index_is_a_gap(snapshots, write_pair, check):
    captures = [
        {"sample_start": 0, "global_index": 1000, "datetime": stamp("00")},
        {"sample_start": 100, "global_index": 1100},
        {"sample_start": 200, "global_index": 1250},
        {"sample_start": 300},
        {"sample_start": 400, "global_index": 1451},
        {"sample_start": 500, "global_index": 0},
    ]
    recording = check(write_pair("a", snapshots, captures, sample_rate=1000), snapshots)
    assert layout(recording) == [
        (0, 200, 0, 0),
        (200, 200, 250, 50),
        (400, 100, 451, 1),
        (500, 100, 551, None),
    ]
    assert recording.locate(210) == (260, NOON + Fraction(26, 100))
    chunks = [(c.start, c.position, c.lost) for c in recording.chunks(150)]
    assert chunks[:4] == [(0, 0, 0), (150, 150, 0), (200, 250, 50), (350, 400, 0)]


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        ("00.000200", []),
        ("00.0002003", []),
        ("00.000237", [37]),
        ("00.000100", [None]),
        ("00", []),
        ("00.001", []),
        ("05", [None]),
    ],
    ids=["retune", "jitter", "gap", "backwards", "repeated", "coarse", "coarse gap"],
)
def test_time_stamps_tell_of_gaps(seconds, expected, snapshots, write_pair, check):
    captures = [
        {"sample_start": 0, "datetime": stamp("00")},
        {"sample_start": 200, "datetime": stamp(seconds), "frequency": 2e9},
    ]
    meta = write_pair("a", snapshots, captures, sample_rate=1e6)
    assert [s.lost for s in check(meta, snapshots).segments[1:]] == expected
    assert len(check(meta, snapshots, ignore_times=True).segments) == 1


def test_time_stamps_with_no_sample_rate_get_a_warning(snapshots, write_pair, check):
    captures = [
        {"sample_start": 0, "datetime": stamp("00.000000")},
        {"sample_start": 200, "datetime": stamp("00.000237")},
    ]
    meta = write_pair("a", snapshots, captures)
    (warning,) = check(meta, snapshots).warnings
    assert "a.sigmf-meta" in warning and "--sample-rate" in warning
    assert check(meta, snapshots, sample_rate=1e6).segments[1].lost == 37
    assert check(meta, snapshots, ignore_times=True).warnings == []
    assert check(write_pair("b", snapshots, captures[:1]), snapshots).warnings == []


def test_the_count_of_samples_outweighs_a_host_s_clock(snapshots, write_pair, check):
    captures = [
        {"sample_start": 0, "global_index": 0, "datetime": stamp("00.000000")},
        {"sample_start": 200, "global_index": 200, "datetime": stamp("00.004711")},
    ]
    assert (
        len(check(write_pair("a", snapshots, captures, sample_rate=1e6), snapshots).segments) == 1
    )


@pytest.mark.parametrize("by", ["datetime", "global_index"])
def test_channels_are_aligned_by_their_starts(by, snapshots, write_pair, check):
    files = []
    for m, late in enumerate([3, 0, 40, 7]):
        mark = stamp(f"00.{late:06d}") if by == "datetime" else late
        captures = [{"sample_start": 0, by: mark}]
        files.append(write_pair(f"ch{m}", snapshots[late:, m], captures, sample_rate=1e6))
    recording = check(files, snapshots[40:])
    (warning,) = recording.warnings
    assert "40 samples apart" in warning and "ch2" in warning
    assert recording.segments[0].time == (NOON + Fraction(40, 10**6) if by == "datetime" else None)


def test_a_gap_in_one_channel_is_a_gap_in_all(snapshots, write_pair, check):
    def with_gap(m, start, stop):
        captures = [{"sample_start": 0}, {"sample_start": start, "global_index": stop}]
        return write_pair(f"ch{m}", np.delete(snapshots[:, m], range(start, stop)), captures)

    files = [with_gap(0, 100, 150), with_gap(1, 120, 170), with_gap(2, 300, 301)]
    recording = check(files, np.delete(snapshots[:, :3], [*range(100, 170), 300], axis=0))
    assert layout(recording) == [(0, 100, 0, 0), (100, 130, 170, 70), (230, 299, 301, 1)]
    assert recording.warnings == []


def test_files_of_several_channels_lie_side_by_side(snapshots, write_pair, check):
    files = [write_pair("a", snapshots[:, :3]), write_pair("b", snapshots[:550, 3])]
    (warning,) = check(files, snapshots[:550]).warnings
    assert "b.sigmf-meta" in warning and "50 samples" in warning


def test_files_that_do_not_belong_together(snapshots, write_pair, check, refusal):
    def channel(m, seconds, rate):
        captures = [{"sample_start": 0, "datetime": stamp(seconds)}]
        return write_pair(f"ch{m}", snapshots[:, m], captures, sample_rate=rate)

    assert "sample rate" in refusal([channel(0, "00", 1e6), channel(1, "00", 2e6)])
    apart = [channel(0, "00", 1e6), channel(1, "01", 1e6)]
    assert "--ignore-times" in refusal(apart)
    check(apart, snapshots[:, :2], ignore_times=True)
