"""Tracking: what it gains, that it loses nothing, and that chunks and threads do not change it."""

import gc
import weakref

import numpy as np
import pytest
from gnuradio.blindmimo.benchmark.links import Transfer, deliveries
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.sync.background import Background
from gnuradio.blindmimo.sync.receiver import StreamReceiver
from gnuradio.blindmimo.sync.results import Event, Frames
from gnuradio.blindmimo.tracking.lookahead import Lookahead

SHARED = {"asynchronous": False, "sps": 2, "timing": 0.25, "clock_ppm": 50}
ALIGNED = {"asynchronous": False, "sps": 1, "cfo": 0, "max_cfo": 0, "dc": 0}
OFDM = {"asynchronous": False, "sps": 1, "frame_len": None, "waveform": "ofdm", "cfo": 0.005}
OFDM |= {"fft": 64, "prefix": 8, "subcarriers": 48, "users": 2, "delay_spread": 0.5}
LINKS = {
    "shared": SHARED,
    "own clocks": {"sps": 2},
    "aligned": ALIGNED,
    "ofdm": OFDM | {"clock_ppm": 20, "modulation": "16qam"},
}


@pytest.fixture
def tracked(monkeypatch):
    """How many frames of each batch were tracked."""
    counts, finish = [], StreamReceiver._finish

    def counted(receiver, batch):
        counts.append(len(batch.starts) * batch.tracked)
        return finish(receiver, batch)

    monkeypatch.setattr(StreamReceiver, "_finish", counted)
    return counts


def joined(results, name):
    return np.concatenate([getattr(x.detection, name) for x in results if isinstance(x, Frames)])


def error_db(transfer, results):
    return 10 * np.log10(np.mean(abs(joined(results, "symbols") - transfer.sent) ** 2))


def in_chunks(transfer, size, **options):
    receiver, snapshots = StreamReceiver(**transfer.link.settings() | options), transfer.snapshots
    pushes = [receiver.push(snapshots[n : n + size]) for n in range(0, len(snapshots), size)]
    return sum(pushes, []) + receiver.flush()


@pytest.mark.parametrize("name", LINKS)
def test_chunks_and_threads_change_nothing(tracked, name):
    transfer = Transfer.of(40, snr_db=25, **LINKS[name])
    whole = transfer.receive()
    assert sum(len(x) for x in whole if isinstance(x, Frames) and x.tracked) == sum(tracked)
    assert sum(tracked) >= 28 and transfer.lost(whole) == 0
    parts = in_chunks(transfer, 333, threads=2)
    for field in ("symbols", "sinr_db", "channel", "cfo"):
        assert np.array_equal(joined(whole, field), joined(parts, field))
    assert deliveries(whole) == deliveries(parts)


@pytest.mark.parametrize("name", ["shared", "own clocks", "aligned"])
def test_what_a_second_thread_has_run_ahead_is_dropped_when_users_come_and_go(monkeypatch, name):
    def sending(_, frame):
        return np.array([True, frame < 100, 40 <= frame < 170])

    taken, take = [], Lookahead.take
    monkeypatch.setattr(Lookahead, "take", lambda *x: taken.append(take(*x)) or taken[-1])
    monkeypatch.setattr("gnuradio.blindmimo.channels.simulator.Channel.sending", sending)
    transfer = Transfer.of(240, snr_db=25, activity=0.5, doppler=2e-5, **LINKS[name])
    transfer.snapshots[round(transfer.channel.frame_start(130.5)) :] *= np.exp(2j)
    one, two = (transfer.receive(threads=each) for each in (1, 2))
    assert sum(map(len, taken)) > 50 and deliveries(one) == deliveries(two)
    for field in ("symbols", "sinr_db", "channel", "cfo", "noise_power"):
        assert np.array_equal(joined(one, field), joined(two, field))


@pytest.mark.parametrize("name", LINKS)
def test_long_pushes_are_measured_ahead_and_let_go(name):
    transfer = Transfer.of(200, snr_db=25, **LINKS[name])
    receiver, results = StreamReceiver(**transfer.link.settings(), threads=2), []
    for piece in np.array_split(transfer.snapshots.astype(np.complex64), 2):
        given = piece.copy()
        results += receiver.push(given)
        assert np.array_equal(given, piece)
        given[:] = np.nan
    copied = StreamReceiver(**transfer.link.settings()).push(transfer.snapshots.astype(complex))
    assert np.array_equal(joined(results, "symbols"), joined(copied, "symbols"))
    assert receiver.counters()["tracked_frames"] > 180


@pytest.mark.parametrize(
    "options",
    [
        SHARED,
        SHARED | {"modulation": "64qam", "snr_db": 35, "frame_len": 100},
        SHARED | {"phase_drift": 15, "sps": 3, "rolloff": 0.2},
        SHARED | {"doppler": 3e-6, "snr_db": 25},
        SHARED | {"antenna_gain_db": 2, "modulation": "bpsk"},
        ALIGNED | {"array": 60, "modulation": "8psk"},
    ],
)
def test_it_is_as_accurate_as_a_blind_start_and_reports_the_same(tracked, options):
    transfer = Transfer.of(50, **options)
    blind, steady = transfer.receive(track=False), transfer.receive()
    assert sum(tracked) >= 30
    assert error_db(transfer, steady) < error_db(transfer, blind) + 0.25
    errors = np.mean(abs(joined(steady, "symbols") - transfer.sent) ** 2, axis=2)
    assert abs(joined(steady, "sinr_db") + 10 * np.log10(errors)).max() < 0.3
    wandering = 4 * options.get("phase_drift", 0) / 360 / 240  # which a frame takes for its carrier
    assert abs(joined(steady, "cfo") - joined(blind, "cfo")).max() < 1e-4 + wandering
    assert 0.8 < joined(steady, "noise_power").mean() / joined(blind, "noise_power").mean() < 1.25
    apart = joined(steady, "channel") - joined(blind, "channel")
    assert np.mean(abs(apart) ** 2) < 0.01 * np.mean(abs(joined(blind, "channel")) ** 2)


@pytest.mark.parametrize(
    ("options", "gain_db"),
    [({"array": 16, "snr_db": -3}, 0.4), ({"array": 32, "users": 8, "frame_len": 24}, 3)],
)
def test_it_helps_weak_users_and_short_frames(options, gain_db):
    gains = []
    for seed in range(5):
        transfer = Transfer.of(100, seed, packets=False, **ALIGNED | options)
        blind, ours = (error_db(transfer, transfer.receive(track=each)) for each in (False, True))
        gains.append(blind - ours)
    assert np.mean(gains) > gain_db and min(gains) > -0.1


@pytest.mark.parametrize("link", [SHARED, ALIGNED])
def test_a_channel_that_changes_with_every_frame_gives_the_blind_result(link):
    transfer = Transfer.of(30, **link, fading_frames=1)
    blind, steady = (joined(transfer.receive(track=each), "symbols") for each in (False, True))
    assert np.array_equal(blind, steady)


@pytest.mark.parametrize("link", [SHARED, ALIGNED, OFDM])
def test_a_channel_that_jumps_costs_no_frame(tracked, link):
    frames = 8 if link is OFDM else 25
    transfer = Transfer.of(3 * frames, **link, fading_frames=frames, snr_db=30)
    assert transfer.lost(transfer.receive()) == 0 and sum(tracked) > frames


@pytest.mark.parametrize("name", ["shared", "own clocks", "aligned"])
def test_users_who_start_and_stop_lose_nothing(tracked, monkeypatch, name):
    def sending(_, frame):
        return np.array([True, frame < 70, frame >= 35])

    monkeypatch.setattr("gnuradio.blindmimo.channels.simulator.Channel.sending", sending)
    transfer = Transfer.of(105, snr_db=25, activity=0.5, **LINKS[name])
    assert not transfer.sent[0, 2].any()
    assert transfer.lost(transfer.receive()) == 0 and sum(tracked) > 30


@pytest.mark.parametrize("header", [True, False])
def test_a_channel_that_is_no_smooth_one_costs_no_symbol_with_no_crc_either(header):
    """As subcarriers that are read row by row: it sweeps, and jumps back."""
    options = {"array": 16, "users": 5, "modulation": "16qam", "snr_db": 40, "frame_len": 480}
    for seed in range(3):
        transfer = Transfer.of(12, seed, **ALIGNED | options, packets=False, header=header)
        sent, rng = transfer.sent.swapaxes(1, 2).reshape(-1, 5), np.random.default_rng(seed)
        sweep = (np.arange(len(sent))[:, None] % 144 / 72 - 1) ** 3
        transfer.snapshots += 0.5 * sweep * sent @ complex_normal(rng, (5, 16))
        blind, ours = (joined(transfer.receive(track=x), "symbols") for x in (False, True))
        assert np.mean(abs(ours - blind) > 0.4) < 0.005


def test_a_station_stays_cancelled(tracked):
    transfer, rng = Transfer.of(40, **SHARED), np.random.default_rng(0)
    station = np.exp(1j * np.cumsum(rng.normal(0.3, 0.2, len(transfer.snapshots))))
    transfer.snapshots += 3 * np.outer(station, complex_normal(rng, (8,))).astype(np.complex64)
    blind, steady = transfer.receive(track=False), transfer.receive()
    assert sum(tracked) >= 20 and error_db(transfer, steady) < error_db(transfer, blind) + 0.25


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("spoiler", [np.nan, 1e35])
def test_a_bad_sample_costs_no_more_than_its_frame(tracked, name, spoiler):
    transfer = Transfer.of(30, snr_db=25, **LINKS[name])
    transfer.snapshots[round(transfer.channel.frame_start(20.5))] = spoiler
    assert transfer.lost(transfer.receive()) <= transfer.link.users and sum(tracked) > 8


def test_samples_lost_unannounced_cost_their_frame_alone(tracked):
    transfer = Transfer.of(50, **SHARED)
    cut = round(transfer.channel.frame_start(30)) + 100
    transfer.snapshots = np.delete(transfer.snapshots, slice(cut, cut + 100), axis=0)
    assert transfer.lost(transfer.receive()) <= 3 and sum(tracked) > 20


def test_snapshots_may_be_stored_antenna_by_antenna():
    transfer = Transfer.of(10, **SHARED)
    whole, transfer.snapshots = transfer.receive(), np.asfortranarray(transfer.snapshots)
    for size in (100, 200, 256):
        assert deliveries(in_chunks(transfer, size)) == deliveries(whole)


def test_an_abandoned_push_keeps_no_reference():
    def checkpoint():
        if receiver.counters()["frames"] > 150:
            raise TimeoutError

    transfer = Transfer.of(250, snr_db=25, **SHARED)
    receiver = StreamReceiver(**transfer.link.settings(), threads=2, checkpoint=checkpoint)
    given = transfer.snapshots.astype(np.complex64)
    with pytest.raises(TimeoutError):
        receiver.push(given)
    alive = weakref.ref(given)
    del given
    gc.collect()
    assert alive() is None


def test_the_papers_method_ends_tracking(tracked):
    transfer = Transfer.of(40, **SHARED, array=64)
    receiver = StreamReceiver(**transfer.link.settings())
    first, rest = np.array_split(transfer.snapshots, 2)
    receiver.push(first)
    before, receiver.method = sum(tracked), "l3"
    receiver.push(rest), receiver.flush()
    assert sum(tracked) == before > 5 and receiver.counters()["frames"] == 40


@pytest.mark.parametrize("name", ["shared", "own clocks", "ofdm"])
def test_a_long_silence_is_passed_over_and_hides_no_frame(monkeypatch, name):
    passed, lasts = [], Background.lasts
    monkeypatch.setattr(Background, "lasts", lambda *x: passed.append(lasts(*x)) or passed[-1])
    transfer = Transfer.of(2, snr_db=18, **LINKS[name] | {"modulation": "qpsk", "dc": 0})
    level = np.sqrt(transfer.link.users * 10**-1.8)
    silence = level * complex_normal(
        np.random.default_rng(0), (60_001 if name == "own clocks" else 30_001, 8)
    )
    transfer.snapshots = np.concatenate([silence, transfer.snapshots, silence[:5000]])
    whole = transfer.receive()
    assert transfer.lost(whole) == 0
    assert name == "own clocks" or sum(passed) > len(silence) / 2  # or the loop has watched
    assert deliveries(whole) == deliveries(in_chunks(transfer, 1777))


@pytest.mark.parametrize("name", ["shared", "own clocks"])
def test_a_burst_is_heard_after_the_noise_has_fallen(name):
    transfer = Transfer.of(4, snr_db=15, **LINKS[name] | {"dc": 0, "users": 1})
    noise = 10**-0.75 * complex_normal(np.random.default_rng(0), (43_000, 8))
    noise[:40_000] *= 30
    transfer.snapshots = np.concatenate([noise, transfer.snapshots])
    assert transfer.lost(transfer.receive()) == 0


@pytest.mark.parametrize("name", ["shared", "own clocks"])
def test_a_signal_without_frames_is_reported_once_and_hides_no_user(name):
    transfer = Transfer.of(6, snr_db=25, **LINKS[name] | {"dc": 0})
    other = Transfer.of(1, 1, frame_len=40_000, users=1, sps=2, header=False, dc=0, snr_db=20)
    transfer.snapshots = np.concatenate([other.snapshots[-80_000:-100], transfer.snapshots])
    whole = transfer.receive()
    assert transfer.lost(whole) == 0
    assert [x.cause for x in whole if isinstance(x, Event)].count("no-frames") == 1
    assert deliveries(whole) == deliveries(in_chunks(transfer, 1777))


def test_a_weak_users_clock_does_not_run_away(tracked, monkeypatch):
    monkeypatch.setattr("gnuradio.blindmimo.acquisition.extraction.has_misfit", lambda *_: False)
    transfer = Transfer.of(120, 1, **SHARED, users=2, array=16, snr_db=-3, code="ldpc")
    results = transfer.receive()
    starts = np.concatenate([each.starts for each in results if isinstance(each, Frames)])
    errors = starts[-80:] - [transfer.channel.frame_start(frame) for frame in range(40, 120)]
    assert sum(tracked) > 80 and np.ptp(errors) < 0.3 and transfer.lost(results) <= 6
