"""Any number of samples a symbol, at the transmitter, the channel and the receiver."""

import numpy as np
import pytest
from gnuradio.blindmimo import InputError, StreamReceiver, Transmitter
from gnuradio.blindmimo.benchmark.links import Transfer, deliveries
from gnuradio.blindmimo.link import sps_for
from gnuradio.blindmimo.sync.results import Event
from gnuradio.blindmimo.waveforms.carrier.pulses import PULSE_DELAY, pulse

SHARED = {"asynchronous": False, "timing": 0.2}


@pytest.mark.parametrize("sps", [2.05, 8.192, 9, 123.4])
def test_the_waveform_is_the_pulses_at_that_rate(sps):
    sender = Transmitter(1, 40, sps=sps)
    symbols = sender.frames(1)
    pieces = [*map(sender.shape, np.split(symbols, [1, 17])), sender.flush()]
    waveform = np.concatenate(pieces)[:, 0]
    assert len(waveform) == np.ceil((40 + 2 * PULSE_DELAY) * sps)
    times = np.arange(len(waveform))[:, None] / sps - PULSE_DELAY - np.arange(40)
    np.testing.assert_allclose(waveform, pulse(times, 0.35) @ symbols[:, 0], atol=0.01)


@pytest.mark.parametrize("options", [SHARED, {}], ids=["shared", "own"])
@pytest.mark.parametrize("sps", [2.2, 8.192, 40])
def test_any_rate_is_as_good_as_four(sps, options):
    def sinr_db(transfer):
        results = transfer.receive()
        assert transfer.lost(results) == 0
        return np.mean([each.sinr_db for each in deliveries(results)])

    usual, ours = (sinr_db(Transfer.of(8, sps=each, **options)) for each in (4, sps))
    assert -0.5 < ours - usual < 1


def test_places_and_counts_are_those_of_the_recording():
    transfer = Transfer.of(10, sps=8.192, asynchronous=False)
    receiver = StreamReceiver(**transfer.link.settings())
    results = receiver.push(transfer.snapshots) + receiver.flush()
    starts = [transfer.channel.frame_start(frame) for frame in range(10)]
    np.testing.assert_allclose([each.start for each in deliveries(results)][::3], starts, atol=0.5)
    (lock,) = [each for each in results if isinstance(each, Event)]
    assert abs(lock.snapshot - starts[0]) <= 2 and f"snapshot {lock.snapshot}." in lock.message
    counters = receiver.counters()
    assert counters["snapshots"] == len(transfer.snapshots)
    assert counters["leftover_samples"] == pytest.approx(2 * PULSE_DELAY * 8.192, abs=3)


def test_a_strong_neighbour_in_a_wide_recording_takes_no_antenna():
    transfer = Transfer.of(6, array=3, snr_db=32, sps=25.6)
    times = np.arange(len(transfer.snapshots))[:, None]
    for symbol_rates in (2.5, 4, -8):  # each of which plain decimation would fold into the band
        phases = 2 * np.pi * symbol_rates / 25.6 * times + symbol_rates * np.arange(3)
        transfer.snapshots += 10 * np.exp(1j * phases)
    assert transfer.lost(transfer.receive()) == 0


def test_clipping_is_seen_before_the_filter_hides_it():
    transfer = Transfer.of(6, sps=9.6)
    transfer.snapshots = transfer.snapshots.view("f4").clip(-2, 2).view("c8")
    assert "clipping" in [each.cause for each in transfer.receive() if isinstance(each, Event)]


def test_a_symbol_rate_gives_the_samples_a_symbol():
    assert sps_for(1, 250e3, 2.048e6) == sps_for(8.192, 250e3, 2.048e6) == 8.192
    assert sps_for(4, 0, 1e6) == 4


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ((1, 250e3, 0), "needs the sample rate"),
        ((4, 250e3, 2e6), "only one of"),
        ((1, 250e3, 300e3), "2 to 4096"),
        ((1, -1, 1e6), "symbol_rate"),
    ],
)
def test_rates_that_do_not_fit_are_refused(given, words):
    with pytest.raises(InputError, match=words):
        sps_for(*given)
