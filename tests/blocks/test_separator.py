"""The separator block, and its example."""

import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blindmimo, blocks, gr
from gnuradio.blindmimo.benchmark.bands import Station, band_of, sinr_db, with_noise
from gnuradio.blindmimo.benchmark.signals import mixture, sinrs_db, waveforms
from gnuradio.blindmimo.separation.results import joined

ROOT = Path(__file__).parents[2]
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


RATE, NARROW, CENTRE = 200e3, 16e3, 145e6
CHANNEL = {"sample_rate": RATE, "bandwidth": 12e3, "out_rate": NARROW, "window": WINDOW}
STATIONS = [Station(-61e3), Station(20e3, on=((0, 0.15),)), Station(75e3, on=((0.8, 1),))]


@pytest.fixture(scope="module")
def band():
    return band_of(np.random.default_rng(0), STATIONS, 3, RATE, NARROW, 1.5)


@pytest.mark.parametrize("mode", ["sources", "bursts", "combine", "cancel"])
def test_a_tuned_block_gives_what_the_class_gives_with_true_tags(graph, band, mode):
    block = blindmimo.separator(3, mode=mode, tune=CENTRE + 75e3, **CHANNEL)
    tags = [
        (0, "rx_freq", CENTRE),
        (0, "rx_rate", RATE),
        (0, "rx_time", (5, 0.0)),
        (25_000, "note", 1),
    ]
    graph.play(band[0], block, tags=tags)
    tap, events = graph.tap(block, 1), graph.listen(block, "events")
    graph.finish()
    core = blindmimo.Separator(3, mode=mode, centre=CENTRE, tune=CENTRE + 75e3, **CHANNEL)
    pieces = [core.push(band[0]).samples, core.flush().samples]
    np.testing.assert_array_equal(tap.items, joined(pieces, 1))
    assert tap.tags("rx_freq") == [(0, CENTRE + 75e3)] and tap.tags("rx_rate") == [(0, NARROW)]
    assert tap.tags("note") == [(2000, 1)]
    if mode != "cancel":
        offset, start = tap.tags("source_start")[-1]
        assert offset == start["snapshot"] and start["frequency"] == CENTRE + 75e3
        assert start in map(pmt.to_python, events()) and start["time"] == pytest.approx(
            6.2, abs=0.13
        )


def test_a_channel_outside_the_tagged_band_fails_the_flowgraph(graph, band):
    block = blindmimo.separator(3, tune=433.92e6, **CHANNEL)
    graph.play(band[0][:5000], block, tags=[(0, "rx_freq", CENTRE)])
    graph.tap(block, 1)
    with pytest.raises(Exception, match="Tune from 144.906 MHz"):
        graph.finish()
    with pytest.raises(ValueError, match="Tune from 144.906 MHz"):
        blindmimo.separator(3, centre=CENTRE, tune=433.92e6, **CHANNEL)


def test_scanned_channels_share_the_outputs_which_keep_in_step(graph, band):
    block = blindmimo.separator(3, 1, scan=True, channels=2, **CHANNEL)
    graph.play(band[0], block)
    taps, both = [graph.tap((block, port), 1) for port in range(2)], blocks.add_cc()
    for port in range(2):
        graph.connect((block, port), (both, port))
    together = graph.tap(both, 1)
    graph.finish()
    assert len(together.items) == len(band[1])
    tunings = sorted(([value for _, value in tap.tags("rx_freq")] for tap in taps), key=len)
    np.testing.assert_allclose(sum(tunings, []), [-61e3, 20e3, 75e3], atol=300)
    (shared,) = [tap for tap in taps if len(tap.tags("rx_freq")) == 2]
    starts = [offset for offset, _ in shared.tags("source_start")]
    np.testing.assert_allclose(starts, [0, 0.8 * len(band[1])], atol=128)


class Gate(gr.sync_block):
    """Lets snapshots through up to `limit`."""

    def __init__(self, limit):
        super().__init__("gate", [(np.complex64, 3)], [(np.complex64, 3)])
        self.limit = limit

    def work(self, inputs, outputs):
        count = min(len(outputs[0]), self.limit - self.nitems_read(0))
        outputs[0][:count] = inputs[0][:count]
        time.sleep(0.001 * (not count))
        return count


def post(block, message):
    block._work.to_basic_block()._post(pmt.intern("freq"), message)


CHANGES = {
    "callbacks": lambda x: [x.set_bandwidth(8e3), x.set_tune(75e3), x.set_mode("combine")],
    "a pair": lambda x: post(x, pmt.cons(pmt.intern("freq"), pmt.from_double(75e3))),
    "a number": lambda x: post(x, pmt.from_long(75_000)),
    "a dictionary": lambda x: post(x, pmt.to_pmt({"freq": 75e3, "mode": "combine", "reset": True})),
}


@pytest.mark.parametrize("change", CHANGES)
def test_it_is_retuned_while_it_runs_and_refuses_what_cannot_be(graph, band, change):
    block, gate = blindmimo.separator(3, 1, centre=0, tune=-61e3, **CHANNEL), Gate(150_000)
    graph.play(band[0], gate)
    graph.connect(gate, block)
    tap, events = graph.tap(block, 1), graph.listen(block, "events")
    graph.start()
    while block.counters()["snapshots"] < 148_000:
        time.sleep(0.01)
    assert not (block.set_tune(1e6) or block.set_bandwidth(20e3) or block.set_mode("best"))
    post(block, pmt.intern("rubbish"))
    CHANGES[change](block)
    time.sleep(0.1)
    gate.limit = len(band[0])
    graph.end()
    assert len(tap.items) == len(band[1])
    offset, frequency = tap.tags("rx_freq")[-1]
    assert frequency == 75e3 and offset == pytest.approx(12_000, abs=200)
    for part, station in ((slice(100, 11_000), 0), (slice(19_500, -100), 2)):
        assert sinr_db(tap.items[part, 0], band[1][part, station]) > 20
    refusals = [x["message"] for x in map(pmt.to_python, events()) if x.get("cause") == "refused"]
    assert "Tune from" in refusals[0] and "Raise the rate" in refusals[1]


def test_a_freq_message_arrives_through_the_port_and_a_reset_loses_nothing(graph, band):
    block, gate = blindmimo.separator(3, 1, centre=0, tune=20e3, **CHANNEL), Gate(50_000)
    strobe = blocks.message_strobe(pmt.cons(pmt.intern("freq"), pmt.from_double(-61e3)), 10)
    graph.msg_connect(strobe, "strobe", block, "freq")
    graph.play(band[0], gate)
    graph.connect(gate, block)
    tap = graph.tap(block, 1)
    graph.start()
    time.sleep(0.3)
    block.reset()
    gate.limit = len(band[0])
    while len(tap.items) < len(band[1]):
        time.sleep(0.01)
    graph.stop()
    graph.wait()
    assert sinr_db(tap.items[4500:-100, 0], band[1][4500:-100, 0]) > 20


def test_the_editors_positions_reach_the_block(tmp_path, grc_environment, execute):
    example = yaml.safe_load((ROOT / "examples/separate_signals.grc").read_text())
    (block,) = (each for each in example["blocks"] if each["id"] == "blindmimo_separator")
    block["parameters"]["positions"] = "circle:5:0.38"
    (tmp_path / "placed.grc").write_text(yaml.safe_dump(example))
    grcc = [sys.executable, shutil.which("grcc"), "-o", tmp_path, tmp_path / "placed.grc"]
    assert execute(grcc, env=grc_environment).returncode == 0
    assert "'circle:5:0.38' or " in (tmp_path / "separate_signals.py").read_text()


def test_positions_put_bearings_into_the_messages(graph):
    rng, places = np.random.default_rng(0), 2 * np.pi * np.arange(5) / 5
    channels = np.exp(2j * np.pi * 0.38 * np.cos(np.radians([[40], [200]]) - places))
    heard = with_noise(rng, waveforms(rng, ["fsk", "qpsk"], COUNT) * [30, 15] @ channels)
    block = blindmimo.separator("circle:5:0.38", 2, window=WINDOW)
    graph.play(heard, block)
    _, events = graph.tap(block, 1), graph.listen(block, "events")
    graph.finish()
    bearings = {each["source"]: each["bearing_deg"] for each in map(pmt.to_python, events())}
    assert bearings == pytest.approx({0: 40, 1: 200}, abs=3)
