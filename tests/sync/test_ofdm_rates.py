"""OFDM at any sample rate, at the transmitter, the channel and the receiver."""

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, InputError, StreamReceiver, Transmitter
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.sync.results import Event, Frames
from scipy.signal import resample_poly

OFDM = {"waveform": "ofdm", "fft": 64, "prefix": 16, "subcarriers": 48, "symbols": 8}
SPACING, SPAN, LEAD = 15e3, 8 * 80, 400


def at(ratio):
    return OFDM | {"subcarrier_spacing": SPACING, "sample_rate": 64 * SPACING * ratio}


def record(ratio, slots=4, **faults):
    """The snapshots, and the (slots, K, T) symbols."""
    sender = Transmitter(2, **at(ratio))
    channel = Channel(
        4, 2, **at(ratio), snr_db=25, fading_frames=0, seed=1, impairments=Impairments(**faults)
    )
    sent, quiet = sender.frames(slots), np.zeros((round(LEAD * ratio), 2))
    waveform = np.concatenate([quiet, sender.shape(sent), sender.flush(), quiet])
    heard = np.concatenate([channel.push(waveform), channel.flush()])
    return heard, sent.reshape(slots, -1, 2).swapaxes(1, 2)


def receive(snapshots, ratio, chunk=10**9):
    receiver = StreamReceiver(4, 2, **at(ratio))
    pieces = np.split(snapshots, range(chunk, len(snapshots), chunk))
    return [each for piece in pieces for each in receiver.push(piece)] + receiver.flush(), receiver


def joined(results, part):
    return np.concatenate([part(each) for each in results if isinstance(each, Frames)])


def events(results):
    return [each for each in results if isinstance(each, Event)]


def evm_db(snapshots, sent, ratio):
    results, _ = receive(snapshots, ratio)
    assert [each.kind for each in events(results)] == ["lock"]
    got = joined(results, lambda each: each.detection.symbols)
    return 10 * np.log10(np.mean(abs(got - sent) ** 2))


@pytest.mark.parametrize("ratio", [0.9, 1.25, 7.3])
def test_the_waveform_is_the_subcarriers_at_that_rate(ratio):
    sender = Transmitter(1, **at(ratio))
    symbols = sender.frames(1)
    pieces = [*map(sender.shape, np.split(symbols, [1, 170])), sender.flush()]
    waveform = np.concatenate(pieces)[:, 0]
    assert len(waveform) == np.ceil(SPAN * ratio)
    number, time = np.divmod(np.arange(len(waveform)) / ratio, 80)
    turns = np.exp(2j * np.pi * np.outer(time - 16, np.r_[-24:0, 1:25]) / 64)
    exact = (turns * symbols.reshape(8, 48)[number.astype(int)]).sum(axis=1) / np.sqrt(48)
    inside = (time > 10) & (time < 70)  # the filter rounds each symbol's edges
    np.testing.assert_allclose(waveform[inside], exact[inside], atol=0.03)


@pytest.mark.parametrize("ratio", [0.82, 1.024, 2, 7.3])
def test_any_rate_is_as_good_as_the_ffts_own(ratio):
    usual, ours = (evm_db(*record(each, cfo=0.01), each) for each in (1, ratio))
    assert usual < -22 and abs(ours - usual) < 0.5


@pytest.mark.parametrize(("up", "down"), [(2, 1), (5, 4), (15, 16)])
def test_another_resampler_costs_nothing(up, down):
    heard, sent = record(1)
    resampled = resample_poly(heard, up, down, window=("kaiser", 4))
    assert evm_db(resampled, sent, up / down) < evm_db(heard, sent, 1) + 0.3


def test_a_strong_neighbour_is_filtered_out():
    heard, sent = record(4)
    phases = 2 * np.pi * 0.3 * np.arange(len(heard))[:, None] + np.arange(4)
    assert evm_db(heard + 30 * np.exp(1j * phases), sent, 4) < evm_db(heard, sent, 4) + 0.3


def test_chunks_change_nothing():
    heard, _ = record(1.31)
    whole, chunked = (receive(heard, 1.31, chunk)[0] for chunk in (10**9, 97))
    for part in (lambda each: each.detection.symbols, lambda each: each.starts):
        np.testing.assert_array_equal(joined(whole, part), joined(chunked, part))
    assert events(whole) == events(chunked)


def test_places_and_offsets_are_those_of_the_recording():
    ratio, slots = 2.5, 40
    heard, _ = record(ratio, slots, cfo=(0.2, 0.2), clock_ppm=50)
    results, receiver = receive(heard, ratio)
    starts = (LEAD + SPAN * np.arange(slots)) * ratio * (1 + 50e-6)
    np.testing.assert_allclose(joined(results, lambda each: each.starts), starts, atol=ratio)
    np.testing.assert_allclose(joined(results, lambda each: each.detection.cfo), 0.2, atol=2e-3)
    (lock,) = events(results)
    assert abs(lock.snapshot - starts[0]) <= 4 and f"snapshot {lock.snapshot}." in lock.message
    counters = receiver.counters()
    assert counters["snapshots"] == len(heard)
    assert counters["clock_ppm"] == pytest.approx(50, abs=15)
    assert counters["leftover_samples"] == pytest.approx(2 * LEAD * ratio, abs=5)


def test_a_gap_costs_the_slot_that_it_falls_in():
    ratio, lost = 1.25, 101
    heard, sent = record(ratio, 7)
    cut, receiver = round((LEAD + 3.5 * SPAN) * ratio), StreamReceiver(4, 2, **at(ratio))
    results = receiver.push(heard[:cut]) + receiver.gap(lost)
    results += receiver.push(heard[cut + lost :]) + receiver.flush()
    kept = np.array([0, 1, 2, 4, 5, 6])
    assert abs(joined(results, lambda each: each.detection.symbols) - sent[kept]).max() < 0.5
    starts = (LEAD + SPAN * kept) * ratio - lost * (kept > 3)
    np.testing.assert_allclose(joined(results, lambda each: each.starts), starts, atol=2)
    places = {each.kind: each.snapshot for each in events(results)}
    assert places["gap"] == cut and places["loss"] == pytest.approx(cut, abs=2)


def test_the_ffts_own_rate_is_not_resampled():
    usual, told = Transmitter(2, **OFDM), Transmitter(2, **at(1 + 1e-12))
    np.testing.assert_array_equal(usual.shape(usual.frames(1)), told.shape(told.frames(1)))


@pytest.mark.parametrize("make", [StreamReceiver, Channel, lambda _, *a, **k: Transmitter(*a, **k)])
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sample_rate": 0}, "needs the sample rate"),
        ({"sample_rate": 720e3}, "at least 781250"),
        ({"subcarrier_spacing": 1}, "in hertz"),
        ({"subcarrier_spacing": -15e3}, "subcarrier_spacing"),
        ({"sample_rate": np.nan}, "sample_rate"),
        ({"waveform": "carrier", "frame_len": 100}, "symbol rate"),
    ],
)
def test_rates_that_do_not_fit_are_refused(make, settings, words):
    with pytest.raises(InputError, match=words):
        make(4, 2, **at(2) | settings)


@pytest.mark.parametrize("late", [0.0, 0.3, 0.6])
def test_a_sender_keeps_its_row_while_the_timing_settles(late):
    link = {"waveform": "ofdm", "symbols": 14}
    sender = Transmitter(2, header=False, **link)
    faults = Impairments(cfo=0.01, clock_ppm=30, timing=late)
    channel = Channel(5, 2, **link, delay_spread=2, snr_db=25, fading_frames=0, impairments=faults)
    heard = channel.push(sender.shape(sender.frames(4)))[3072:]
    receiver = StreamReceiver(5, 3, header=False, **link)
    active = joined(receiver.push(heard) + receiver.flush(), lambda each: each.detection.active)
    assert active.tolist() == [[True, True, False]] * 3
