"""The Radio Source block, and the example that listens through it."""

import itertools
import sys
import time
from contextlib import closing

import numpy as np
import pytest
from gnuradio import blindmimo, blocks
from gnuradio.blindmimo.benchmark.stand_ins import CENTRE, StandIn, heimdall_frame
from gnuradio.blindmimo.recordings.writer import SigmfWriter

PIECES = np.random.default_rng(0).standard_normal((8, 1000, 10), np.float32).view(np.complex64)


def first_items(graph, source, count):
    head = blocks.head(8 * 5, count)
    graph.connect(source, head)
    return graph.tap(head, 5)


def test_it_tags_gaps_and_retunes(graph):
    odd = {2: {"kind": 3}, 6: {"frequency": 100_000_000}, 7: {"frequency": 100_000_000}}
    sent = [
        heimdall_frame(PIECES[n], n, rate=10_000, **odd.get(n, {})) for n in (0, 1, 2, 3, 5, 6, 7)
    ]
    with closing(StandIn("heimdall", sent)) as server:
        source = blindmimo.radio_source(server.address)
        tap = first_items(graph, source, 5000)
        graph.finish()
    np.testing.assert_array_equal(tap.items, np.vstack(PIECES[[0, 1, 3, 5, 6]]))
    assert tap.tags("gap") == [(2000, -1), (3000, 1000)] and source.dropped_frames() == 1
    assert tap.tags("rx_rate") == [(offset, 10_000) for offset in (0, 2000, 3000)]
    assert tap.tags("rx_freq") == [(0, CENTRE), (2000, CENTRE), (3000, CENTRE), (4000, 100e6)]
    assert tap.tags("rx_time")[1] == (2000, (1_800_000_000, pytest.approx(0.3)))


def test_it_is_steered_while_it_runs_and_connects_again_after_a_stop(graph):
    def frames():
        for index in itertools.count():
            time.sleep(0.01)
            yield heimdall_frame(PIECES[0], index, frequency=server.frequency)

    with closing(server := StandIn("heimdall", frames(), frames())):
        source = blindmimo.radio_source(server.address, frequency=100e6, gain_db=20)
        tap = graph.tap(source, 5)

        def await_tag(key, count):
            deadline = time.monotonic() + 30
            while len(tap.tags(key)) < count:
                assert time.monotonic() < deadline
                time.sleep(0.01)

        graph.start()
        await_tag("rx_freq", 1)
        assert not source.set_frequency(5e9) and not source.set_gain_db(-1)
        assert source.set_frequency(200e6)
        await_tag("rx_freq", 2)
        graph.stop(), graph.wait(), graph.start()
        await_tag("gap", 1)
        graph.stop(), graph.wait()
    assert [value for _, value in tap.tags("rx_freq")] == [100e6, 200e6, 200e6]
    assert server.commands[:3] == [("GAIN", [197] * 5), ("FREQ", 100e6), ("FREQ", 200e6)]


@pytest.mark.parametrize(
    ("options", "words"),
    [({"antennas": 4}, "holds 5 channels"), ({"sample_rate": 2.4e6}, "960000 samples a second")],
)
def test_a_radio_that_does_not_fit_fails_the_flowgraph(graph, options, words):
    graph.tap(blindmimo.radio_source("simulated://", **options), options.get("antennas", 5))
    with pytest.raises(blindmimo.InputError, match=words):
        graph.finish()


def test_an_absent_radio_fails_the_flowgraph(graph):
    (server := StandIn("heimdall")).close()
    graph.tap(blindmimo.radio_source(server.address), 5)
    with pytest.raises(blindmimo.InputError, match="Start Heimdall"):
        graph.finish()
    with pytest.raises(blindmimo.InputError, match="Radio Source"):
        blindmimo.recording_source(server.address)


def test_a_recording_is_played_again_and_again_at_its_pace(graph, tmp_path):
    with SigmfWriter(tmp_path / "a", 5, sample_rate=1e6) as writer:
        writer.write(played := np.vstack([*PIECES] * 10))
    tap = first_items(graph, blindmimo.radio_source(tmp_path / "a"), 240_000)
    began = time.monotonic()
    graph.finish()
    assert time.monotonic() - began >= 0.24 and tap.tags("gap") == [(80_000, -1), (160_000, -1)]
    np.testing.assert_array_equal(tap.items, np.vstack([played] * 3))


LISTENING = """
import runpy, sys, time
import pmt
from PyQt5 import Qt
app = Qt.QApplication([])
window = runpy.run_path(sys.argv[1])["listen"](speaker="null")
table = window.panel.qwidget().table

def await_rows(*names):
    deadline = time.monotonic() + 60
    while [table.item(row, 0).text() for row in range(table.rowCount())] != list(names):
        assert time.monotonic() < deadline
        app.processEvents(), time.sleep(0.01)
    print(table.item(0, 2).text())

window.start()
await_rows("0 at 145.3 MHz", "1 at 145.3 MHz")
click = pmt.cons(pmt.intern("freq"), pmt.to_pmt(145.65e6))
window.click.to_basic_block()._post(pmt.intern("inpair"), click)
await_rows(*(f"{n} at 145.65 MHz" for n in range(3)))
window.set_mode("cancel")
await_rows("0 at 145.65 MHz")
window.stop(), window.wait()
"""


def test_the_example_follows_a_click_and_a_change_of_mode(compiled, execute, grc_environment):
    done = execute([sys.executable, "-c", LISTENING, compiled / "listen.py"], env=grc_environment)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-3:-1] == ["on", "on"] and "cancelled" in done.stdout
