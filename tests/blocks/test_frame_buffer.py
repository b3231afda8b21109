import numpy as np
import pytest
from gnuradio import blindmimo

M, T = 3, 10
SECOND, RATE = 1_700_000_000, 2**20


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


def cut_streams(graph, kept, tags, chunk=10**7):
    """Frames from streams that each hold the snapshots `kept[antenna]`, with `tags[antenna]`."""
    block = blindmimo.frame_buffer((1, M), T, streams=True, sample_rate=RATE)
    for antenna in range(M):
        samples = (np.asarray(kept[antenna])[:, None] + 1j * antenna).astype(np.complex64)
        graph.play(samples, block, tags=tags[antenna], port=antenna)
    tap = graph.tap(block, M)
    graph.finish(chunk)
    return tap


def stamp(item, snapshot):
    return item, "rx_time", (SECOND, snapshot / RATE)


@pytest.mark.parametrize("key", ["rx_time", "gap"])
@pytest.mark.parametrize("seed", range(6))
def test_streams_with_gaps_of_their_own_give_the_frames_that_all_hold(graph, key, seed):
    rng = np.random.default_rng(seed)
    present = np.ones((M, 30_000), bool)
    present[seed % M, 700:28_000] = False  # more than a buffer holds
    for first in rng.integers(1, 700, 12):
        present[rng.random(M) < 0.5, first : first + rng.integers(1, 40)] = False
    kept, tags = [np.flatnonzero(own) for own in present], []
    for own in kept:
        lost = np.diff(own, prepend=-1) - 1
        after = np.flatnonzero(lost).tolist()
        stamps = [stamp(item, own[item]) for item in [0, *after]]
        tags.append(stamps if key == "rx_time" else [(n, key, int(lost[n])) for n in after])
    tap = cut_streams(graph, kept, tags, chunk=[7, 10**7][seed % 2])
    whole = T * np.flatnonzero(present.reshape(M, -1, T).all(axis=(0, 2)))
    assert starts(tap) == whole.tolist()
    gaps = enumerate(np.diff(whole) - T, 1)
    assert tap.tags("gap") == [(frame * T, lost) for frame, lost in gaps if lost]
    for offset, (_, fraction) in tap.tags("rx_time"):
        assert fraction * RATE == pytest.approx(tap.items[offset, 0].real)


def test_streams_begin_with_the_latest_and_keep_their_tuning(graph):
    firsts = (0, 27, 4)
    tags = [[stamp(0, first)] for first in firsts]
    tags[0] += [(0, "rx_freq", 28e9), (30, "mark", 1)]
    tap = cut_streams(graph, [range(first, 60) for first in firsts], tags)
    assert starts(tap) == [27, 37, 47]
    assert tap.tags("rx_time") == [(0, (SECOND, 27 / RATE))]
    assert [tap.tags(key) for key in ("rx_freq", "mark", "gap")] == [[(0, 28e9)], [(3, 1)], []]


def test_streams_stamped_by_unrelated_clocks_do_not_wait_for_each_other(graph):
    tags = [[stamp(0, 0)], [(0, "rx_time", (3, 0.25))], [stamp(0, 0)]]
    assert starts(cut_streams(graph, [range(20)] * M, tags)) == [0, 10]


def test_streams_half_a_sample_apart_are_in_step(graph):
    tags = [[stamp(0, first)] for first in (0, 0.5, 0)]
    assert starts(cut_streams(graph, [range(20)] * M, tags)) == [0, 10]


def test_streams_with_no_times_share_the_jumps_of_one_that_has_them(graph):
    kept = [*range(13), *range(18, 50)]
    tap = cut_streams(graph, [kept] * M, [[], [stamp(0, 0), stamp(13, 18)], []])
    assert starts(tap) == [0, 20, 30, 40]


def test_samples_that_one_stream_repeats_are_skipped(graph):
    kept = [range(50), [*range(15), *range(12, 50)], range(50)]
    tags = [[stamp(0, 0)], [stamp(0, 0), stamp(15, 12)], [stamp(0, 0)]]
    assert starts(cut_streams(graph, kept, tags)) == [0, 20, 30, 40]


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
