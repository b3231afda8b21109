import numpy as np
import pytest
from gnuradio import blindmimo

M, T = 3, 10


def numbered(count, antennas=M):
    """Snapshots that say which they are: the index, plus j times the antenna."""
    return (np.arange(count)[:, None] + 1j * np.arange(antennas)).astype(np.complex64)


def cut(graph, count, tags=(), streams=False, chunk=10**7, **options):
    block = blindmimo.frame_buffer((1, M), T, streams=streams, **options)
    graph.play(numbered(count), block, tags=tags, streams=streams)
    tap = graph.tap(block, M)
    graph.finish(chunk)
    return tap


def starts(tap):
    """Each frame's first snapshot, once it is checked that the frames are whole."""
    first = tap.items[::T, 0].real.astype(int)
    wanted = (first[:, None] + np.arange(T)).ravel()
    np.testing.assert_array_equal(tap.items, numbered(10**5)[wanted])
    return first.tolist()


@pytest.mark.parametrize("streams", [False, True])
@pytest.mark.parametrize(
    ("count", "offset"), [(50, 0), (59, 0), (9, 0), (59, 3), (52, 23), (30, 99), (40_005, 0)]
)
def test_whole_frames_come_out_and_the_tail_does_not(graph, streams, count, offset):
    tap = cut(graph, count, streams=streams, offset=offset)
    assert starts(tap) == list(range(offset, count - T + 1, T))


@pytest.mark.parametrize("streams", [False, True])
def test_frames_longer_than_a_default_buffer(graph, streams):
    snapshots = numbered(2 * 20_000 + 777)
    block = blindmimo.frame_buffer((1, M), 20_000, streams=streams)
    graph.play(snapshots, block, streams=streams)
    tap = graph.tap(block, M)
    graph.finish()
    np.testing.assert_array_equal(tap.items, snapshots[:40_000])


@pytest.mark.parametrize("streams", [False, True])
def test_a_tag_lands_once_on_its_own_snapshot(graph, streams):
    tags = [(index, "mark", index) for index in (1, 2, 11, 12, 19, 31, 33)]
    tap = cut(graph, 35, tags, streams, offset=2)
    assert tap.tags("mark") == [(0, 2), (9, 11), (10, 12), (17, 19), (29, 31)]


@pytest.mark.parametrize("chunk", [1, 7, 10**7])
@pytest.mark.parametrize(
    ("places", "offset", "expected"),
    [
        ([], 0, []),
        ([7], 0, [7, 17, 27, 37]),
        ([7, 21], 0, [7, 21, 31]),
        ([0, 10, 20, 30], 4, [4, 14, 24, 34]),
    ],
)
def test_a_tag_starts_a_frame(graph, chunk, places, offset, expected):
    tags = [(place, "start", True) for place in places]
    assert starts(cut(graph, 50, tags, chunk=chunk, align_tag="start", offset=offset)) == expected


@pytest.mark.parametrize("chunk", [3, 10**7])
@pytest.mark.parametrize(
    ("place", "lost", "expected", "gap"),
    [
        (23, 0, [0, 10, 20, 30, 40], []),
        (23, 4, [0, 10, 26, 36], [(20, 10)]),
        (23, 7, [0, 10, 23, 33], [(20, 10)]),
        (23, 1009, [0, 10, 31], [(20, 1020)]),
        (20, 10, [0, 10, 20, 30, 40], [(20, 10)]),
        (23, -5, [0, 10, 23, 33], [(20, -1)]),
    ],
)
def test_a_jump_in_time_costs_the_frames_it_touches(graph, chunk, place, lost, expected, gap):
    second = 1_700_000_000
    later = (second, 0.5 + (place + lost) / 1e6)
    tags = [(0, "rx_time", (second, 0.5)), (0, "rx_rate", 1e6), (place, "rx_time", later)]
    tap = cut(graph, 50, tags, streams=True, chunk=chunk)
    assert starts(tap) == expected
    assert tap.tags("gap") == gap
    offset, (seconds, fraction) = tap.tags("rx_time")[-1]
    snapshot = tap.items[offset, 0].real
    assert (seconds, fraction) == (second, pytest.approx(0.5 + (snapshot + lost) / 1e6, abs=1e-9))


def test_a_gap_tag_needs_no_times(graph):
    tap = cut(graph, 50, [(13, "gap", 5), (31, "gap", -1)])
    assert starts(tap) == [0, 15, 31]
    assert tap.tags("gap") == [(10, 10), (20, -1)]


def test_the_time_and_tuning_of_skipped_snapshots_reach_the_first_frame(graph):
    tags = [(0, "rx_time", (5, 0.9)), (0, "rx_freq", 28e9)]
    tap = cut(graph, 30, tags, offset=3, sample_rate=10)
    assert tap.tags("rx_freq") == [(0, 28e9)]
    assert tap.tags("rx_time") == [(0, (6, pytest.approx(0.2)))]
    assert tap.tags("gap") == []


def test_tags_of_the_wrong_type_are_only_passed_on(graph):
    tags = [(0, "rx_rate", "fast"), (4, "rx_time", "noon"), (12, "gap", "wide")]
    tap = cut(graph, 20, tags, sample_rate=1)
    assert starts(tap) == [0, 10]
    assert tap.tags("rx_time") == [(4, "noon")]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frame_len": 0}, "frame_len is 0"),
        ({"offset": -2}, "offset is -2"),
        ({"array": (128, 128), "frame_len": 10**6}, "limit"),
        ({"align_tag": 3}, "align_tag"),
        ({"sample_rate": -1}, "sample_rate is -1"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(blindmimo.InputError, match=words):
        blindmimo.frame_buffer(**{"array": (2, 2), "frame_len": 10} | options)
