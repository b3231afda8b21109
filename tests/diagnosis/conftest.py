"""Seeded recordings of links that are misused, and the true SINR of what comes out of them."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.fft
from gnuradio.blindmimo import StreamReceiver
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.link import Link
from gnuradio.blindmimo.sync.results import Event, Frames

WAYS = {
    "aligned": {},
    "sync": {"sync": True, "max_cfo": 0.01},
    "pulses": {"sps": 4, "max_cfo": 0.01},
    "own clocks": {"sps": 4, "max_cfo": 0.01, "asynchronous": True},
    "ofdm": {"waveform": "ofdm", "fft": 128, "prefix": 12, "subcarriers": 96},
}
NOBODY_DB = -20.0  # the true SINR of a stream that holds no symbols


class Case:
    """`sender` has the senders' settings, and `told` the receiver's. What is not given is drawn.

    `data`, `wave` and `paths` may change the (n, K) symbols, their waveforms and the channel.
    """

    def __init__(self, way, seed=0, antennas=None, snr_db=None, **settings):
        self.rng = np.random.default_rng([seed, list(WAYS).index(way)])
        self.antennas = antennas or self.pick(4, 5, 8)
        self.snr_db = self.pick(10, 18, 25, 35) if snr_db is None else snr_db
        drawn = {
            "users": self.pick(1, 2, 3),
            "header": False,
            "frame_len": self.pick(120, 240, 480),
            "modulation": self.pick("qpsk", "qpsk", "bpsk", "8psk", "16qam"),
        }
        self.sender = WAYS[way] | drawn | settings
        self.told = dict(self.sender)
        self.data = self.wave = self.paths = lambda each: each
        self.has_symbols, self.symbols, self.sent = True, 4800, None

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def record(self):
        rng, link = self.rng, Link.of(self.sender)
        count, layout = max(self.symbols // link.frame_len, 5), link.layout
        frames = np.array([layout.random(rng).T for _ in range(count)])
        sent = self.data(frames.reshape(-1, link.users).copy()).reshape(frames.shape)
        sent[:, layout.header_at] = frames[:, layout.header_at]
        self.sent, modulator = sent.reshape(-1, link.users), link.modem.modulator(link.users)
        waves = self.wave(np.concatenate([modulator.push(self.sent), modulator.flush()]))
        if link.asynchronous:
            late = rng.integers(400, size=link.users)
            waves = np.column_stack([np.pad(waves[:, k], (n, 400 - n)) for k, n in enumerate(late)])
        offsets = rng.uniform(-0.5, 0.5, link.users) * link.max_cfo / link.sps
        waves = waves * np.exp(2j * np.pi * np.outer(np.arange(len(waves)), offsets))
        if link.waveform == "ofdm":
            waves = np.pad(waves, ((200, 200), (0, 0)))
        air = waves @ self.paths(complex_normal(rng, (link.users, self.antennas)))
        noise = complex_normal(rng, air.shape) * 10 ** (-self.snr_db / 20) * np.sqrt(link.sps)
        return (air + noise).astype(np.complex64)

    def receive(self, air=None, chunk=None, **options):
        air = self.record() if air is None else air
        receiver, chunk = StreamReceiver(self.antennas, **self.told, **options), chunk or len(air)
        out = [x for at in range(0, len(air), chunk) for x in receiver.push(air[at:][:chunk])]
        out += receiver.flush()
        found = [each.detection for each in out if isinstance(each, Frames)]
        link = receiver.link
        symbols = [np.zeros((0, link.users, link.frame_len)), *(each.symbols for each in found)]
        claims = [np.where(each.active, each.sinr_db, np.nan) for each in found]
        return Received(
            np.concatenate(symbols),
            np.concatenate([np.zeros((0, link.users)), *claims]),
            [each for each in out if isinstance(each, Event) and each.kind == "diagnosis"],
            self.sent if self.has_symbols else None,
        )


@dataclass
class Received:
    symbols: np.ndarray  # (N, K, T)
    claims: np.ndarray  # (N, K) in dB, and NaN where nobody was found
    findings: list
    sent: np.ndarray | None

    @property
    def causes(self):
        return [each.cause for each in self.findings]

    def sinrs_db(self):
        """(rows in use, 2) the mean of each frame's claimed SINR, and of its true one."""
        pairs = []
        for claims, frames in zip(self.claims.T, self.symbols.swapaxes(0, 1), strict=True):
            if (found := np.isfinite(claims)).any():
                pairs.append((claims[found].mean(), np.mean(self.true_db(frames[found]))))
        return np.reshape(pairs, (-1, 2))

    def excess_db(self):
        """The most by which a row claims more than it has. One that claims nothing has none."""
        return max((claim - true for claim, true in self.sinrs_db() if claim > 0), default=0)

    def true_db(self, runs):
        """Of (n, T) runs of symbols, against the sender and the place that fit each best."""
        if self.sent is None:
            return np.full(len(runs), NOBODY_DB)
        size = scipy.fft.next_fast_len(len(self.sent) + runs.shape[1])

        def slid(sent, run):
            return scipy.fft.ifft(scipy.fft.fft(sent.T, size) * scipy.fft.fft(run, size).conj())

        shares = []
        for run in runs.astype(complex):
            energy = np.maximum(slid(abs(self.sent) ** 2, run != 0).real, 1e-3)
            own = np.vdot(run, run).real + 1e-30
            shares.append(np.max(abs(slid(self.sent, run)) ** 2 / energy) / own)
        shares = np.clip(shares, 1e-9, 1 - 1e-9)
        return 10 * np.log10(shares / (1 - shares))


@pytest.fixture
def case():
    return Case
