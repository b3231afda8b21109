"""OFDM on the loop: that it needs no blind start while users move, come, go and are jammed."""

from collections import Counter

import numpy as np
import pytest
from gnuradio.blindmimo.acquisition.blind_slots import BlindSlots
from gnuradio.blindmimo.benchmark.links import Transfer, deliveries
from gnuradio.blindmimo.detection.overlap import SentMatcher
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.sync.receiver import StreamReceiver
from gnuradio.blindmimo.sync.results import Event, Frames
from gnuradio.blindmimo.sync.slot_rescue import Rescue
from gnuradio.blindmimo.sync.slots import BLIND_SLOTS

OFDM = {"asynchronous": False, "sps": 1, "frame_len": None, "waveform": "ofdm", "cfo": 0.005}
OFDM |= {"fft": 128, "prefix": 12, "subcarriers": 96, "delay_spread": 1, "clock_ppm": 20}
OFDM |= {"snr_db": 25, "doppler": 0.004}
LDPC, BARE = {"code": "ldpc"}, {"packets": False}
MOVING = {
    "a walk": {"doppler": 5e-4},
    "a highway": LDPC | {"doppler": 0.0125, "modulation": "16qam", "rate": "2/3"},
    "no packets": BARE | {"doppler": 0.0125},
    "no header": BARE | {"header": False, "doppler": 0.008},
    "64qam": BARE | {"modulation": "64qam", "snr_db": 35},
    "8psk with phase noise": {"modulation": "8psk", "code": "conv", "phase_drift": 15},
    "weak": LDPC | {"snr_db": 4, "array": 16},
    "no spare antenna": LDPC | {"array": 2, "users": 2},
    "one antenna": LDPC | {"array": 1, "users": 1},
    "many users": LDPC | {"array": 24, "users": 8},
    "long slots": LDPC | {"symbols": 40, "subcarriers": 48},
    "no noise": {"snr_db": 200},
}


@pytest.fixture
def work(monkeypatch):
    """Counts the blind starts of whole slots, those on what users leave, and the slots mended."""
    counts = Counter()
    for owner, name in (BlindSlots, "detect"), (BlindSlots, "search"), (Rescue, "mended"):
        real = getattr(owner, name)

        def counted(*given, name=name, real=real):
            counts[name] += 1
            return real(*given)

        monkeypatch.setattr(owner, name, counted)
    return counts


def joined(results, name):
    return np.concatenate([getattr(x.detection, name) for x in results if isinstance(x, Frames)])


def errors(transfer, results):
    """(slots, K) of the symbols. Without a header, in one order and one set of rotations."""
    symbols, link = joined(results, "symbols"), transfer.link
    if not link.header:
        flat = [each.swapaxes(1, 2).reshape(1, -1, link.users) for each in (symbols, transfer.sent)]
        matched = SentMatcher(link.users, link.layout.constellation).match(*flat)
        symbols = matched.reshape(len(symbols), -1, link.users).swapaxes(1, 2)
    return np.mean(abs(symbols - transfer.sent) ** 2, axis=2)


def sending(monkeypatch, rule):
    method = "gnuradio.blindmimo.channels.simulator.Channel.sending"
    monkeypatch.setattr(method, lambda _, slot: np.array(rule(slot)))


def add_station(transfer, db, first=0.0, stop=np.inf):
    rng, (count, antennas) = np.random.default_rng(0), transfer.snapshots.shape
    slots = np.arange(count) / transfer.link.frame_snapshots
    swing = 0.13 + 0.008 * np.sin(np.cumsum(rng.normal(0.01, 0.02, count)))
    station = np.exp(2j * np.pi * np.cumsum(swing)) * (slots >= first) * (slots < stop)
    direction = np.exp(1.7j * np.arange(antennas)) * transfer.snapshots.std() * 10 ** (db / 20)
    transfer.snapshots += np.outer(station, direction).astype(np.complex64)


@pytest.mark.parametrize("name", MOVING)
def test_a_moving_link_starts_blind_once_and_reports_its_true_sinr(work, name):
    transfer = Transfer.of(30, list(MOVING).index(name), **OFDM | MOVING[name])
    results = transfer.receive()
    assert work["detect"] == BLIND_SLOTS and work["search"] <= 1
    assert not transfer.link.packets or transfer.lost(results) == 0
    true_db = -10 * np.log10(errors(transfer, results))
    apart = np.sort(true_db, axis=1) - np.sort(joined(results, "sinr_db"), axis=1)
    assert abs(apart[BLIND_SLOTS:]).mean() < 0.2 and apart[BLIND_SLOTS:].min() > -1.5


@pytest.mark.parametrize(("doppler", "most_db"), [(0, 0.1), (0.004, 0.3), (0.0125, 0.6)])
def test_it_is_about_as_accurate_as_a_blind_start_and_reports_the_same(doppler, most_db):
    transfer = Transfer.of(24, **OFDM | BARE | {"doppler": doppler})
    blind, ours = transfer.receive(track=False), transfer.receive()
    # A blind start's symbols absorb some noise. Its LLRs are from those that do not.
    held = np.concatenate([x.detection.streams.held_out for x in blind if isinstance(x, Frames)])
    ratios = errors(transfer, ours) / np.mean(abs(held - transfer.sent) ** 2, axis=2)
    assert 10 * np.log10(np.median(ratios[8:])) < most_db
    assert 0.85 < joined(ours, "noise_power").mean() / joined(blind, "noise_power").mean() < 1.2
    assert abs(joined(ours, "cfo") - joined(blind, "cfo")).mean() < 4e-4 + doppler / 3
    alike = (joined(ours, "channel") * joined(blind, "channel").conj()).real.sum()
    assert alike / np.sum(abs(joined(blind, "channel")) ** 2) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("options", [{}, LDPC, BARE | {"header": False, "doppler": 0, "cfo": 0}])
def test_users_who_come_and_go_cost_the_others_nothing(work, monkeypatch, options):
    sending(monkeypatch, lambda slot: [True, not 12 <= slot < 20, 7 <= slot < 26])
    transfer = Transfer.of(32, 1, activity=0.5, **OFDM | options)
    results = transfer.receive()
    assert (work["detect"], work["search"]) == (BLIND_SLOTS, 2) and work["mended"] <= 6
    assert np.array_equal(joined(results, "active").sum(axis=1), transfer.sent.any(2).sum(axis=1))
    found = errors(transfer, results)
    assert (
        found.max() < 0.03 and found[:, 0].max() < 2 * found[27:, 0].max() + found[20:26, 0].max()
    )
    assert not transfer.link.packets or transfer.lost(results) == 0


def test_a_burst_without_a_header_may_end_within_a_slot(work):
    options = OFDM | BARE | {"header": False, "users": 1, "dc": 0, "clock_ppm": 0, "snr_db": 30}
    lasting, ending = (Transfer.of(10, seed, **options) for seed in (0, 1))
    ending.snapshots[round(ending.channel.frame_start(6.5)) :] = 0
    lasting.snapshots += ending.snapshots
    results = lasting.receive(users=2)
    sent = joined(results, "symbols") != 0
    assert sorted(sent.mean(axis=(0, 2)).round(2)) == [0.65, 1] and work["detect"] == BLIND_SLOTS


def test_silent_ids_are_not_searched_for(work, monkeypatch):
    sending(monkeypatch, lambda _: np.arange(8) < 2)
    transfer = Transfer.of(80, users=8, array=16, activity=0.5, **OFDM)
    assert transfer.lost(transfer.receive()) == 0
    assert (work["detect"], work["search"]) == (BLIND_SLOTS, 0) and work["mended"] <= 2


def test_a_user_who_never_decodes_is_sought_ever_more_seldom(work, monkeypatch):
    sending(monkeypatch, lambda _: [False, False, True])
    other = Transfer.of(70, 1, activity=0.5, **OFDM | {"modulation": "64qam", "dc": 0})
    sending(monkeypatch, lambda slot: [True, True, False])
    transfer = Transfer.of(70, activity=0.5, **OFDM | {"code": "conv"})
    transfer.snapshots[8000:] += other.snapshots[8000:]
    assert transfer.lost(transfer.receive()) == 0
    assert work["detect"] == BLIND_SLOTS and 2 <= work["search"] <= 16


def test_the_decoder_helps_the_loop_where_a_packet_fails(work, monkeypatch):
    options = {"modulation": "16qam", "rate": "2/3", "snr_db": 5, "array": 16, "doppler": 0.012}
    transfer = Transfer.of(24, 1, **OFDM | LDPC | options)
    monkeypatch.setattr(Rescue, "_with_the_missing", lambda self, tracker, trial, sound: trial)
    helped = transfer.lost(transfer.receive())
    assert work["mended"]
    monkeypatch.setattr(Rescue, "_listen", lambda *_: 1.0)
    assert transfer.lost(transfer.receive()) > helped


def test_a_user_who_fades_out_is_found_again():
    transfer = Transfer.of(30, 3, **OFDM | LDPC | {"snr_db": -0.5, "array": 12, "doppler": 0.006})
    assert transfer.lost(transfer.receive()) <= transfer.lost(transfer.receive(track=False)) + 4


@pytest.mark.parametrize(
    ("options", "db"), [({}, 15), (LDPC | {"array": 4}, 25), (LDPC | {"array": 2, "users": 2}, 0)]
)
def test_a_station_that_comes_and_goes_costs_no_packet_and_is_named(work, options, db):
    transfer = Transfer.of(30, 2, **OFDM | options)
    add_station(transfer, db, 4.4, 20.7)
    results = transfer.receive()
    assert transfer.lost(results) == 0 and work["detect"] == BLIND_SLOTS
    (found,) = (each for each in results if isinstance(each, Event) and each.cause)
    assert found.cause == "interferer" and "station at +16." in found.message


def test_a_station_that_is_there_from_the_start_costs_no_packet():
    transfer = Transfer.of(12, **OFDM | {"users": 2})
    add_station(transfer, 15)
    assert transfer.lost(transfer.receive()) == 0


def test_a_jammer_is_cancelled_on_the_whole_band(work):
    transfer, rng = Transfer.of(20, **OFDM | {"code": "conv"}), np.random.default_rng(0)
    jammer = complex_normal(rng, (len(transfer.snapshots) - 15_000, 1))
    transfer.snapshots[15_000:] += 5 * jammer * complex_normal(rng, (8,))
    assert transfer.lost(transfer.receive()) == 0 and work["detect"] == BLIND_SLOTS


def test_a_wide_band_is_followed_on_a_fast_clock(work):
    wide = {"fft": 2048, "prefix": 144, "subcarriers": 1200, "delay_spread": 10, "cfo": 0.002}
    transfer = Transfer.of(6, **OFDM | LDPC | wide | {"clock_ppm": 50, "array": 4, "users": 2})
    receiver = StreamReceiver(**transfer.link.settings())
    assert transfer.lost(receiver.push(transfer.snapshots) + receiver.flush()) == 0
    assert work["detect"] == BLIND_SLOTS
    assert receiver.counters()["clock_ppm"] == pytest.approx(50, abs=3)


def test_a_slot_that_turns_halfway_has_no_good_sinr():
    transfer = Transfer.of(12, **OFDM | BARE)
    transfer.snapshots[round(transfer.channel.frame_start(6.7)) :] *= 1j
    results = transfer.receive()
    found = errors(transfer, results)
    assert np.all(
        (found < 0.02) | (joined(results, "sinr_db") < 10) | ~joined(results, "converged")[:, None]
    )
    assert np.delete(found, 6, axis=0).max() < 0.02


@pytest.mark.parametrize("options", [LDPC, BARE | {"header": False}])
def test_chunks_and_threads_change_nothing_whatever_happens(monkeypatch, options):
    sending(monkeypatch, lambda slot: [True, not 12 <= slot < 20, slot >= 27])
    transfer = Transfer.of(40, activity=0.5, **OFDM | options)
    add_station(transfer, 10, 8.2, 33)
    whole = transfer.receive()
    for size, threads in (1777, 1), (30_001, 2):
        receiver = StreamReceiver(**transfer.link.settings(), threads=threads)
        pieces = np.split(transfer.snapshots, range(size, len(transfer.snapshots), size))
        parts = sum(map(receiver.push, pieces), []) + receiver.flush()
        assert deliveries(parts) == deliveries(whole)
        for name in "symbols", "sinr_db", "channel", "cfo", "noise_power":
            assert np.array_equal(joined(parts, name), joined(whole, name))


@pytest.mark.parametrize("options", [{"threads": 2}, {"backend": "numpy"}])
@pytest.mark.parametrize("slot", [2, 5, 6, 9])  # epochs end with slots 2 and 6
def test_a_nan_costs_only_its_slot(options, slot):
    transfer = Transfer.of(14, **OFDM | {"users": 1, "array": 3, "subcarriers": 48})
    transfer.snapshots[round(transfer.channel.frame_start(slot + 0.55))] = np.nan
    assert transfer.lost(transfer.receive(**options)) <= 1


@pytest.mark.parametrize("start", [3.1, 3.3, 3.5, 3.7])
def test_a_stretch_of_zeros_costs_only_its_slots(start):
    options = {"array": 24, "symbols": 30, "modulation": "16qam", "code": "conv", "snr_db": 30}
    transfer = Transfer.of(8, 82, **OFDM | options | {"doppler": 0})
    transfer.snapshots[round(transfer.channel.frame_start(start)) :][:5000] = 0
    assert transfer.lost(transfer.receive()) <= 2 * transfer.link.users


def test_a_still_link_keeps_its_sinr_on_a_fast_clock_in_any_chunks(work):
    options = {"doppler": 0, "users": 2, "array": 4, "subcarriers": 48, "clock_ppm": 45}
    transfer = Transfer.of(600, **OFDM | options)
    whole, receiver = transfer.receive(), StreamReceiver(**transfer.link.settings(), threads=2)
    assert transfer.lost(whole) == 0 and (work["detect"], work["mended"]) == (BLIND_SLOTS, 0)
    assert np.ptp(joined(whole, "sinr_db")[10:], axis=0).max() < 1.5
    parts = sum(map(receiver.push, np.array_split(transfer.snapshots, 71)), []) + receiver.flush()
    assert np.array_equal(joined(parts, "symbols"), joined(whole, "symbols"))


def test_numpy_tracks_too(work):
    transfer = Transfer.of(6, **OFDM | {"users": 2, "subcarriers": 48})
    assert transfer.lost(transfer.receive(backend="numpy")) == 0 and work["detect"] == BLIND_SLOTS
