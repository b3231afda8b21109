"""The separator block, and its example."""

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo
from gnuradio.blindmimo.benchmark.signals import mixture, sinrs_db, waveforms

COUNT, WINDOW = 30_001, 4096


@pytest.fixture(scope="module")
def air():
    """The second source is on from 10,000 to 20,000."""
    rng = np.random.default_rng(0)
    sources = waveforms(rng, ["fsk", "qpsk"], COUNT)
    sources[:10_000, 1] = sources[20_000:, 1] = 0
    return mixture(rng, sources, 4, 25)


@pytest.mark.parametrize(("streams", "chunk"), [(False, ()), (False, (700,)), (True, ())])
def test_it_gives_what_the_class_gives(graph, air, streams, chunk):
    block = blindmimo.separator(4, 2, streams=streams, window=WINDOW)
    graph.play(air.snapshots, block, streams=streams)
    taps = [graph.tap((block, port), 1) for port in range(2)]
    graph.finish(*chunk)
    core = blindmimo.Separator(4, 2, window=WINDOW)
    expected = np.concatenate([core.push(air.snapshots).samples, core.flush().samples])
    np.testing.assert_array_equal(np.hstack([tap.items for tap in taps]), expected)
    assert block.counters()["snapshots"] == COUNT and block.delay == core.delay


def test_tags_and_messages_mark_each_burst(graph, air):
    block = blindmimo.separator(4, window=WINDOW, sample_rate=1e4)
    graph.play(air.snapshots, block, tags=[(0, "rx_time", (50, 0.0)), (12_345, "note", 7)])
    taps = [graph.tap((block, port), 1) for port in range(4)]
    events, counters = graph.listen(block, "events"), graph.listen(block, "counters")
    graph.finish()
    assert [tap.items.any() for tap in taps] == [True, True, False, False]
    assert all(tap.tags("note") == [(12_345, 7)] and len(tap.items) == COUNT for tap in taps)
    assert [taps[0].tags(key)[0][0] for key in ("source_start", "source_stop")] == [0, COUNT - 1]
    ((first, start),), ((last, stop),) = taps[1].tags("source_start"), taps[1].tags("source_stop")
    np.testing.assert_allclose([first, last], [10_000, 20_000], atol=64)
    assert (start["snapshot"], stop["snapshot"]) == (first, last + 1)
    assert start["time"] == pytest.approx(50 + first / 1e4)
    assert stop["sinr_db"] == pytest.approx(sinrs_db(air.best, air.sources)[1], abs=2)
    assert list(map(pmt.to_python, events()))[1:3] == [start, stop]
    assert pmt.to_python(counters()[-1])["snapshots"] == COUNT


@pytest.mark.parametrize("tag", [("gap", 500), ("rx_time", (9, 0.0)), ("rx_freq", 2e8)])
def test_a_gap_or_a_retune_ends_a_burst_and_loses_no_more(graph, air, tag):
    block = blindmimo.separator(4, 2, window=WINDOW, sample_rate=1e4)
    before = [(0, "rx_time", (0, 0.0)), (0, "rx_freq", 1e8), (99, "rx_freq", 1e8)]
    graph.play(air.snapshots, block, tags=[*before, (5001, *tag)])
    tap = graph.tap(block, 1)
    graph.finish()
    assert [offset for offset, _ in tap.tags("source_stop")] == [5000, COUNT - 1]
    assert [offset for offset, _ in tap.tags("source_start")] == [0, 5001]
    assert tap.tags(tag[0])[-1][0] == 5001
    assert sinrs_db(tap.items, air.sources[:, :1]) > 20


def test_any_output_may_be_left_open(graph, air):
    block = blindmimo.separator(4, window=WINDOW)
    graph.play(air.snapshots, block)
    tap = graph.tap((block, 1), 1)
    graph.finish()
    assert sinrs_db(tap.items, air.sources[:, 1:]) > 20


def test_a_finding_is_a_message(graph):
    block = blindmimo.separator(4)
    graph.play(np.zeros((3000, 4), np.complex64), block)
    tap, events = graph.tap(block, 1), graph.listen(block, "events")
    graph.finish()
    assert [pmt.to_python(each)["cause"] for each in events()] == ["too-few"]
    assert len(tap.items) == 3000


EXAMPLE = """
    import time

    import numpy as np
    from PyQt5 import Qt
    import separate_signals

    application = Qt.QApplication([])
    graph = separate_signals.separate_signals(out={out!r})
    before, after = blocks.vector_sink_f(), blocks.vector_sink_f()
    graph.connect(graph.mixed, before)
    graph.connect(graph.audio, after)
    graph.start()
    while len(after.data()) < 48_000:
        time.sleep(0.05)
    graph.stop()
    graph.wait()
    for audio in (before, after):
        powers = abs(np.fft.rfft(audio.data()[4800:48_000])) ** 2
        print(powers[900] / powers.sum())  # the share of the tone, at 1 kHz
"""


def test_the_example_decodes_both_texts_and_the_station(
    compiled, grc_environment, script, execute, tmp_path
):
    texts = tmp_path / "texts"
    done = execute(script(EXAMPLE.format(out=str(texts))), cwd=compiled, env=grc_environment)
    assert done.returncode == 0, done.stderr
    assert set(texts.read_text().splitlines()) == {
        "GMSK: a ship, one of three on this frequency",
        "GFSK: a sensor that sends at the very same time",
    }
    before, after = map(float, done.stdout.split()[-2:])
    assert before < 0.5 and after > 0.99
