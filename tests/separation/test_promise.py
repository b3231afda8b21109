"""A claimed SINR is at most 3 dB above the true one, or there is a finding.

`python tests/separation/test_promise.py SEEDS` counts the failures in that many scenes a kind.
"""

import sys

import numpy as np
import pytest
import scipy.signal
from gnuradio.blindmimo import Separator
from gnuradio.blindmimo.benchmark.signals import KINDS, mixture, waveforms
from gnuradio.blindmimo.dsp.linalg import squared
from gnuradio.blindmimo.separation.results import joined

COUNT, PIECE = 2**16, 4096


def close_carriers(kind):
    def make(rng, users):
        rates = 0.1 + np.arange(users) * 10 ** rng.uniform(-6.5, -3)
        turns = np.outer(np.arange(COUNT), rates) + rng.random(users)
        return waveforms(rng, [kind] * users, COUNT, 0) * np.exp(2j * np.pi * turns)

    return make


def sunde(rng, users):
    """Synchronous FSK of index 1, whose two tones all senders share."""
    sps = rng.choice([4, 8, 20])
    bits = np.repeat(rng.choice([-1, 1], (COUNT // sps + 1, users)), sps, axis=0)[:COUNT]
    return np.exp(1j * np.pi / sps * bits.cumsum(axis=0))


def preambles(rng, users):
    """Packets of QPSK that all begin alike, at one time."""
    sps, length = rng.choice([1, 4]), rng.choice([64, 128, 256])
    packets = 1j ** rng.integers(4, size=(COUNT // 700 + 1, 700, users))
    packets[:, :length] = packets[0, :length, :1]
    return scipy.signal.resample_poly(packets.reshape(-1, users), sps, 1)[:COUNT]


def any_kinds(rng, users):
    return waveforms(rng, rng.choice(list(KINDS), users), COUNT)


def late_echo(rng, users):
    waves = any_kinds(rng, users)
    return np.column_stack(
        [waves, np.roll(waves[:, 0], rng.integers(1, 200)) * rng.uniform(0.2, 1)]
    )


SCENES = {
    "close AM": close_carriers("am"),
    "close on-off keying": close_carriers("ook"),
    "FSK of index 1": sunde,
    "common preambles": preambles,
    "any kinds": any_kinds,
    "three more senders": lambda rng, users: any_kinds(rng, users + 3),
    "a late echo": late_echo,
}


def true_sinrs(sent, outputs):
    """(senders, outputs) in dB. The gains are fitted together, since the senders may correlate."""
    wanted = rest = 1e-12
    for first in range(0, len(sent) - PIECE + 1, PIECE):
        some, got = sent[first : first + PIECE], outputs[first : first + PIECE]
        own = some[:, :, None] * np.linalg.lstsq(some, got.astype(complex), rcond=1e-9)[0]
        wanted += squared(own).sum(axis=0)
        rest += squared(got[:, None] - own).sum(axis=0) * some.any(axis=0)[:, None]
    return 10 * np.log10(wanted / rest)


def trial(name, seed, antennas, users, snr_db):
    """The largest excess of a claim, the worst sender's loss, and the findings."""
    rng = np.random.default_rng(seed)
    air, separator = mixture(rng, SCENES[name](rng, users), antennas, snr_db), Separator(antennas)
    pieces = [separator.push(air.snapshots), separator.flush()]
    outputs = joined([each.samples for each in pieces], pieces[1].samples.shape[1])
    events, excess = [event for each in pieces for event in each.events], 0
    for source, output in enumerate(outputs.T):
        own, claims = [each for each in events if each.source == source], np.full(COUNT, np.nan)
        for start, stop in zip(own[::2], own[1::2], strict=True):
            claims[start.snapshot : stop.snapshot] = stop.sinr_db
        if (on := claims > -np.inf).sum() >= PIECE:
            true = true_sinrs(air.sources[on], output[on, None]).max()
            excess = max(excess, claims[on].mean() - max(true, 0))
    best, got = (true_sinrs(air.sources, x).max(axis=1, initial=-99) for x in (air.best, outputs))
    return excess, np.max(best - got), [each.cause for each in events if each.cause]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["close AM", "close on-off keying", "any kinds"])
def test_no_claim_is_too_high_without_a_finding(name, seed):
    excess, _, causes = trial(name, seed, 5, 2 + seed % 2, 25)
    assert excess < 3 or causes


@pytest.mark.parametrize("seed", range(100, 106))
def test_several_carriers_close_together_are_not_one_sender_who_fades(seed):
    excess, _, causes = trial("close AM", seed, 5, 4, 20)
    assert excess < 3 or causes


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["FSK of index 1", "common preambles"])
def test_senders_who_correlate_come_out_right(name, seed):
    excess, loss, causes = trial(name, seed, 6, 2 + seed % 3, 20)
    assert excess < 3 and loss < 2 and causes == []


def test_more_senders_than_antennas_are_named():
    assert "crowded" in trial("three more senders", 0, 4, 3, 25)[2]


if __name__ == "__main__":
    for name in SCENES:
        failed = 0
        for seed in range(100, 100 + int(sys.argv[1])):
            rng = np.random.default_rng(seed)
            antennas = int(rng.choice([2, 3, 4, 5, 8]))
            users = rng.integers(2, min(antennas, 4) + 1)
            excess, _, causes = trial(name, seed, antennas, users, rng.choice([15, 25, 35]))
            failed += excess > 3 and not causes
        print(f"{name}: {failed} of {sys.argv[1]}")
