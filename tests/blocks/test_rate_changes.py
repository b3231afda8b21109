"""Resamplers in front of the blocks, and streams that bypass them."""

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, filter, gr
from gnuradio.blindmimo.benchmark.signals import mixture, waveforms

M, K, T, RATE = 8, 2, 60, 1000.0


class Copy(gr.sync_block):
    def __init__(self):
        super().__init__("copy", [np.complex64], [np.complex64])

    def work(self, inputs, outputs):
        outputs[0][:] = inputs[0]
        return len(outputs[0])


def through(graph, snapshots, tags, block, stages):
    """Plays each antenna through its own `stages()` to a block that takes vectors."""
    gather = blocks.streams_to_vector(8, snapshots.shape[1])
    graph.kept = [stages() for _ in snapshots.T]
    for antenna, chain in enumerate(graph.kept):
        graph.play(snapshots[:, antenna : antenna + 1], chain[0], tags=tags)
        graph.connect(*chain, (gather, antenna))
    graph.connect(gather, block)


def radio_tags(rate, retune, overflow, lost):
    """A retune costs no samples. Offsets and `lost` count the radio's."""
    times = {0: 0, retune: retune / rate, overflow: (overflow + lost) / rate}
    stamps = [(at, "rx_time", (9 + int(time), time % 1)) for at, time in times.items()]
    return [(0, "rx_rate", rate), *stamps]


@pytest.mark.parametrize(
    "make",
    [
        lambda: blindmimo.receiver(M, K, T),
        lambda: blindmimo.receiver(M, K, T, sample_rate=RATE),
        lambda: blindmimo.receiver(M, K, T, align_tag="go"),
    ],
)
@pytest.mark.parametrize("told", ["rx_time", "gap"])
def test_a_receiver_behind_a_decimator_bridges_a_gap_and_no_retune(graph, simulate, make, told):
    snapshots, sent = simulate(M, K, T, 8, snr_db=40)
    overflow, lost = 4 * T + 10, 30
    fast = np.delete(snapshots, slice(overflow, overflow + lost), axis=0).repeat(4, axis=0)
    tags = [(0, "go", 1), *radio_tags(4 * RATE, 402, 4 * overflow, 4 * lost)]
    if told == "gap":
        tags[-1] = 4 * overflow, "gap", 4 * lost
    receiver = make()
    through(graph, fast, tags, receiver, lambda: [filter.fir_filter_ccf(4, [1])])
    tap, events = graph.tap(receiver, K), graph.listen(receiver, "events")
    graph.finish()
    expected = np.delete(sent, slice(4 * T, 5 * T), axis=0)
    np.testing.assert_array_equal(np.sign(tap.items.view("f4")), np.sign(expected.view("f4")))
    assert [pmt.to_python(event)["kind"] for event in events()].count("gap") == 1
    assert set(tap.tags("rx_rate")) == {(0, RATE)}


@pytest.mark.parametrize(
    ("make", "width", "out"),
    [
        (lambda: blindmimo.frame_buffer(M, T), M, M),
        (lambda: blindmimo.l3_detector(M, K, T), M, K),
        (lambda: blindmimo.mmwave_channel(M, K, T), K, M),
        (lambda: blindmimo.separator(M, 1), M, 1),
    ],
)
def test_each_block_passes_on_the_rate_that_it_has(graph, simulate, capfd, make, width, out):
    block, fast = make(), simulate(M, K, T, 2)[0][:, :width].repeat(5, axis=0)
    through(graph, fast, [(0, "rx_rate", 5 * RATE)], block, lambda: [filter.fir_filter_ccf(5, [1])])
    graph.connect(block, after := blindmimo.frame_buffer(out, 1))
    taps = graph.tap(block, out), graph.tap(after, out)
    graph.finish()
    assert [tap.tags("rx_rate")[-1] for tap in taps] == [pytest.approx((0, RATE))] * 2
    assert "rx_rate" not in capfd.readouterr().out


RESAMPLERS = [
    (lambda: [filter.interp_fir_filter_ccf(3, [1])], 3),
    (lambda: [filter.rational_resampler_ccf(3, 7)], 3 / 7),
    (lambda: [filter.fir_filter_ccf(4, [1]), filter.interp_fir_filter_ccf(10, [1])], 2.5),
    (lambda: [filter.mmse_resampler_cc(0, 1.37)], 1 / 1.37),
    (lambda: [filter.pfb.arb_resampler_ccf(0.73)], 0.73),
]


@pytest.mark.parametrize(
    ("stages", "ratio", "given"),
    [
        *((*each, given) for each in RESAMPLERS for given in (False, True)),
        # In later releases, Repeat does not tell its ratio.
        (lambda: [filter.fir_filter_ccf(4, [1]), blocks.repeat(8, 10)], 2.5, True),
    ],
)
def test_only_an_overflow_is_a_gap_behind_any_resampler(graph, stages, ratio, given):
    rate, buffer = 1e5, blindmimo.frame_buffer(1, 1, sample_rate=given * 1e5 * ratio)
    tags = radio_tags(rate, 10_002, 70_001, 5000)
    tags += [(at, "rx_time", (9, at / rate)) for at in range(13_001, 70_000, 7_777)]
    through(graph, np.ones((80_000, 1), np.complex64), sorted(tags), buffer, stages)
    tap = graph.tap(buffer, 1)
    graph.finish()
    assert tap.tags("rx_rate")[0][1] == pytest.approx(rate * ratio)
    ((place, lost),) = tap.tags("gap")
    assert (place, lost) == pytest.approx((70_001 * ratio, 5000 * ratio), abs=10)


@pytest.mark.parametrize(
    ("stages", "given", "rates", "warning"),
    [
        (lambda: [blocks.copy(8)], 1000, [1000, 500], "sample_rate is 1000"),
        (lambda: [blocks.copy(8)], 4001, [4000, 2000], None),
        (lambda: [filter.fir_filter_ccf(4, [1]), Copy()], 1000, [1000, 500], None),
        (lambda: [filter.fir_filter_ccf(4, [1]), Copy()], 4000, [4000, 2000], None),
        (lambda: [filter.fir_filter_ccf(4, [1]), Copy()], 0, [4000, 2000], "Set sample_rate"),
        (lambda: [blocks.keep_one_in_n(8, 4)], 1000, [1000, 500], None),
        (lambda: [blocks.keep_one_in_n(8, 4)], 0, [4000, 2000], "Set sample_rate"),
    ],
)
def test_the_setting_settles_a_doubtful_rate(graph, capfd, stages, given, rates, warning):
    """A Python block may set tags anew, and Keep 1 in N hides N. The radio halves its rate."""
    buffer = blindmimo.frame_buffer(1, 1, sample_rate=given)
    tags = [(0, "rx_rate", 4000.0), (40, "rx_rate", 2000.0)]
    through(graph, np.ones((80, 1), np.complex64), tags, buffer, stages)
    tap = graph.tap(buffer, 1)
    graph.finish()
    assert [rate for _, rate in tap.tags("rx_rate")] == rates
    log = capfd.readouterr().out
    assert log.count(warning) == 1 if warning else "warning" not in log


def test_a_sources_start_is_timed_behind_a_decimator(graph):
    rng = np.random.default_rng(0)
    sources = waveforms(rng, ["fsk"], 20_000)
    sources[:10_000] = 0
    block = blindmimo.separator(3, 1, window=4096)
    fast = mixture(rng, sources, 3, 25).snapshots.repeat(2, axis=0)
    tags = [(0, "rx_rate", 2e4), (0, "rx_time", (50, 0.0))]
    through(graph, fast, tags, block, lambda: [filter.fir_filter_ccf(2, [1])])
    tap = graph.tap(block, 1)
    graph.finish()
    assert tap.tags("source_start")[0][1]["time"] == pytest.approx(51, abs=0.01)


@pytest.mark.parametrize(
    ("makers", "frames"),
    [
        ([lambda: blindmimo.separator(2, 2)], 5),
        ([lambda: blindmimo.receiver(2, 1, 20_000)], 3),
        ([lambda: blindmimo.frame_buffer(2, 20_000), lambda: blindmimo.separator(2, 1)], 5),
    ],
)
@pytest.mark.parametrize("decimation", [1, 3])
def test_a_stream_from_before_a_block_can_join_its_output(graph, makers, frames, decimation):
    """The branches part at the radio, ahead of a decimator in each."""
    count = 20_000 * frames
    gather, join = blocks.streams_to_vector(8, 2), blocks.add_cc()
    for antenna in range(2):
        noise = np.random.default_rng(antenna).normal(size=(999, 2)) @ [1, 1j]
        radio = blocks.head(8, count * decimation)
        graph.connect(blocks.vector_source_c(noise, True), radio)
        graph.connect(radio, blocks.keep_one_in_n(8, decimation), (gather, antenna))
    graph.connect(radio, blocks.keep_one_in_n(8, decimation), (join, 0))
    graph.connect(gather, *(make() for make in makers), blocks.copy(8), (join, 1))
    tap = graph.tap(join, 1)
    graph.finish()
    assert len(tap.items) == count


def test_an_antenna_can_be_shown_beside_its_source(graph):
    split, join = blocks.vector_to_streams(8, 3), blocks.add_cc()
    block = blindmimo.separator(3, 1, streams=True)
    graph.play(np.ones((100_000, 3), np.complex64), split)
    for antenna in range(3):
        graph.connect((split, antenna), (block, antenna))
    graph.connect(split, (join, 0))
    graph.connect(block, (join, 1))
    tap = graph.tap(join, 1)
    graph.finish()
    assert len(tap.items) == 100_000
