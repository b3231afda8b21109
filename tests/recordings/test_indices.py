"""SigMF's indices are absolute, and each capture has a frequency of its own."""

import numpy as np
import pytest
from gnuradio.blindmimo.recordings.reader import open_recording


def gaps(recording):
    return [(segment.start, segment.lost) for segment in recording.segments[1:]]


@pytest.mark.parametrize("offset", [7, 1000, 2**40])
@pytest.mark.parametrize("lost", [0, 30])
def test_a_capture_with_no_global_index_has_that_of_its_start(
    offset, lost, snapshots, write_pair, check
):
    second = {"sample_start": offset + 100, "global_index": offset + 100 + lost}
    meta = write_pair("a", snapshots, [{"sample_start": offset}, second], offset=offset)
    recording = check(meta, snapshots)
    assert (gaps(recording), recording.warnings) == ([(100, lost)] if lost else [], [])


def test_the_first_capture_may_start_inside_the_file(snapshots, write_pair, check):
    captures = [{"sample_start": 1050, "global_index": 1050}, {"sample_start": 1100}]
    assert gaps(check(write_pair("a", snapshots, captures, offset=1000), snapshots)) == []


def test_headers_lie_where_their_captures_start(snapshots, write_pair, check):
    data = b"h" * 5 + snapshots[:100].tobytes() + b"h" * 33 + snapshots[100:].tobytes()
    captures = [{"sample_start": 50, "header_bytes": 5}, {"sample_start": 150, "header_bytes": 33}]
    check(write_pair("a", data, captures, num_channels=4, offset=50), snapshots)


def test_a_later_part_may_keep_the_captures_before_it(snapshots, write_pair, check):
    captures = [
        {"sample_start": 0, "frequency": 1e9},
        {"sample_start": 900, "frequency": 2e9},
        {"sample_start": 1200, "frequency": 3e9, "global_index": 1205},
    ]
    recording = check(write_pair("a", snapshots, captures, offset=1000), snapshots)
    assert (gaps(recording), recording.tunings) == ([(200, 5)], [(0, 2e9), (200, 3e9)])


@pytest.mark.parametrize(
    "captures",
    [
        lambda offset: [],
        lambda offset: [{"sample_start": offset}],
        lambda offset: [{"sample_start": 0}],
        lambda offset: [{"sample_start": offset, "global_index": offset}],
    ],
    ids=["none", "absolute", "from the file", "indexed"],
)
def test_antennas_files_are_aligned_by_their_offsets(captures, snapshots, write_pair, check):
    files = [
        write_pair(f"ch{m}", snapshots[late:, m], captures(1000 + late), offset=1000 + late)
        for m, late in enumerate([5, 0, 130, 1])
    ]
    assert "130 samples apart" in check(files, snapshots[130:]).warnings[0]


def test_chunks_end_at_a_retune_with_or_without_a_gap(snapshots, write_pair):
    captures = [
        {"sample_start": 0, "frequency": 1e9},
        {"sample_start": 100, "frequency": 2e9},
        {"sample_start": 200, "frequency": 2e9},
        {"sample_start": 300, "frequency": 3e9, "global_index": 350},
        {"sample_start": 400},
    ]
    chunks = open_recording(write_pair("a", snapshots, captures)).chunks()
    assert [(chunk.start, chunk.lost, chunk.frequency) for chunk in chunks] == [
        (0, 0, 1e9),
        (100, 0, 2e9),
        (300, 50, 3e9),
        (400, 0, None),
    ]


def test_a_retune_keeps_its_place_among_files_that_start_apart(write_pair):
    def file(name, late, last):
        tuned = [(late, 1e9), (40, 2e9), (200, last)]
        captures = [{"sample_start": at, "frequency": hz} for at, hz in tuned if at >= late]
        return write_pair(name, np.ones(600, "c8"), captures, offset=late)

    recording = open_recording([file("a", 0, 3e9), file("b", 30, 3e9)])
    assert recording.tunings == [(0, 1e9), (10, 2e9), (170, 3e9)]
    assert "frequencies" not in " ".join(recording.warnings)
    disputed = open_recording([file("a", 0, 3e9), file("b", 0, 4e9)])
    assert "different centre frequencies" in disputed.warnings[0]
