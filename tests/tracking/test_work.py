"""The work that a link takes, counted. A fall back to the slow way fails here."""

from collections import Counter

import numpy as np
import pytest
from gnuradio.blindmimo import StreamReceiver
from gnuradio.blindmimo.benchmark.links import Transfer, deliveries
from gnuradio.blindmimo.benchmark.live import LINKS
from gnuradio.blindmimo.benchmark.loops import Loop
from gnuradio.blindmimo.benchmark.signals import waveforms
from gnuradio.blindmimo.dsp.linalg import complex_normal

FRAMES, SETTLING = 160, 40
CLOCKS = {
    "own": {},
    "shared": {"asynchronous": False, "timing": 0.25, "clock_ppm": 30},
    "aligned": {"asynchronous": False, "sps": 1, "cfo": 0, "max_cfo": 0, "dc": 0},
}
# With the most fits and passes of the equaliser that a frame may take.
CHANNELS = {
    "still": ({}, 0.5, 1.3),
    "walk": ({"doppler": 2e-5}, 0.8, 1.4),
    "drive": ({"doppler": 4e-4}, 1.6, 3.3),
    "echoes": ({"doppler": 1e-4, "delay_spread": 0.7}, 1.2, 2.3),
    "weak": ({"doppler": 5e-5, "snr_db": 10, "code": "ldpc"}, 1.2, 4.4),
    "16qam": ({"doppler": 5e-5, "snr_db": 30, "modulation": "16qam"}, 1.2, 1.7),
}


def counted(transfer, **options):
    """The results, and the work of a frame once the receiver has settled."""
    receiver, frames = StreamReceiver(**transfer.link.settings() | options), len(transfer.sent)

    def work():
        return receiver._framer.work + Counter(decodings=receiver._decoder.count)

    first, rest = np.split(transfer.snapshots, [SETTLING * transfer.link.frame_snapshots])
    results, before = receiver.push(first), work()
    results += receiver.push(rest)
    done = work() - before
    for name in done:
        done[name] /= frames - SETTLING
    return results + receiver.flush(), done


@pytest.mark.parametrize(
    ("clock", "channel"),
    [(x, y) for x in CLOCKS for y in CHANNELS if (x, y) != ("aligned", "echoes")],
)
def test_a_moving_link_needs_no_blind_start_and_one_decoding(clock, channel):
    options, fits, passes = CHANNELS[channel]
    transfer = Transfer.of(FRAMES, 1, **{"array": 6, "snr_db": 25} | CLOCKS[clock] | options)
    results, work = counted(transfer)
    assert transfer.lost(results) <= (2 if channel == "drive" else 0)  # uncoded, in a deep fade
    assert work["blind starts"] == work["blind frames"] == 0
    assert 0 < work["fits"] < fits and work["passes"] < passes
    assert 0.9 < work["decodings"] / transfer.link.users < 1.1
    assert work["symbols"] < 1.05 * transfer.link.frame_len


@pytest.mark.parametrize("clock", CLOCKS)
def test_an_id_that_nobody_has_costs_no_search(clock, monkeypatch):
    sending = np.array([True, False, True, False])
    monkeypatch.setattr("gnuradio.blindmimo.channels.simulator.Channel.sending", lambda *_: sending)
    transfer = Transfer.of(FRAMES, users=4, activity=0.5, doppler=2e-5, **CLOCKS[clock])
    results, work = counted(transfer)
    assert transfer.lost(results) == 0 and work["decodings"] < 2.2
    assert work["blind starts"] == work["blind frames"] == work["warm starts"] == 0
    assert work["looks"] < 0.04


def test_a_senders_next_burst_starts_warm():
    transfer = Transfer.of(FRAMES, users=4, activity=0.2, doppler=2e-5, snr_db=25)
    results, work = counted(transfer)
    bursts = np.mean(np.diff(transfer.sent.any(axis=2).astype(int), axis=0) > 0) * 4
    assert transfer.lost(results) == 0
    assert work["blind starts"] < bursts / 8 and work["warm starts"] < 1.5 * bursts


def interference(kind, manner, shape):
    rng, (count, antennas) = np.random.default_rng(3), shape
    wave, channel = 3 * waveforms(rng, [kind], count), complex_normal(rng, (2, antennas))
    times = np.arange(count)[:, None]
    if manner == "bursts":
        return wave * channel[0] * (times // 3000 % 3 == 1)
    return wave * (channel[0] + channel[1] * np.exp(1e-4j * times))


@pytest.mark.parametrize("clock", ["own", "shared"])
@pytest.mark.parametrize("manner", ["moving", "bursts"])
@pytest.mark.parametrize("kind", ["fm", "fsk", "gaussian"])
def test_an_interferer_starts_few_searches_and_hides_no_newcomer(kind, manner, clock, monkeypatch):
    def sending(_, frame):
        return np.array([True, frame >= 120, False])

    monkeypatch.setattr("gnuradio.blindmimo.channels.simulator.Channel.sending", sending)
    transfer = Transfer.of(FRAMES, activity=0.5, snr_db=25, **CLOCKS[clock])
    transfer.snapshots += interference(kind, manner, transfer.snapshots.shape)
    results, work = counted(transfer)
    assert transfer.lost(results) <= 2
    assert work["blind starts"] + work["blind frames"] < 0.2


@pytest.mark.parametrize("clock", ["own", "shared"])
@pytest.mark.parametrize("users", [2, 3])
def test_an_interferer_that_never_keeps_still_holds_no_frame_back(clock, users):
    transfer = Transfer.of(80, users=2, snr_db=30, **CLOCKS[clock])
    transfer.snapshots += interference("gaussian", "moving", transfer.snapshots.shape)
    receiver = StreamReceiver(**transfer.link.settings() | {"users": users})
    assert len(deliveries(receiver.push(transfer.snapshots))) > 2 * 70


def test_a_user_whom_a_newcomer_has_upset_keeps_its_frames():
    loop = Loop.of(**LINKS["carrier"])
    other = loop.with_interferer("qpsk", "bursts").snapshots * np.float32(0.12)
    found = deliveries(StreamReceiver(**loop.link.settings()).push(loop.snapshots + other))
    assert np.bincount([each.user for each in found]).min() > 0.9 * loop.frames


@pytest.mark.parametrize(("snr_db", "is_tracked"), [(20, False), (-3, True)])
def test_a_large_aligned_array_is_tracked_only_where_that_helps(snr_db, is_tracked):
    transfer = Transfer.of(FRAMES, array=64, snr_db=snr_db, **CLOCKS["aligned"])
    _, work = counted(transfer)
    assert (work["blocks"] > 0, work["blind frames"] == 1) == (is_tracked, not is_tracked)
