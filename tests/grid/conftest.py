"""Users behind a few moving reflectors, as grids and as streams of samples."""

from dataclasses import dataclass

import numpy as np
import pytest
from gnuradio.blindmimo import StreamReceiver, Transmitter
from gnuradio.blindmimo.detection.overlap import SentMatcher
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.dsp.resampling import interpolate
from gnuradio.blindmimo.frames.slots import SlotLayout
from gnuradio.blindmimo.sync.results import Event, Frames

PATHS = 6


def paths(rng, antennas, users):
    """(M, K, paths) gains of unit power, delays from 0 to 1, and Doppler shifts within ±1."""
    delays = np.sort(rng.random((users, PATHS)) ** 2)
    waves = np.exp(1j * np.multiply.outer(np.arange(antennas), rng.uniform(-3, 3, delays.shape)))
    gains = complex_normal(rng, delays.shape) * np.exp(-1.5 * delays)
    gains /= np.linalg.norm(gains, axis=1, keepdims=True)
    return waves * gains, delays, np.cos(rng.uniform(0, np.pi, delays.shape))


class Slot:
    """One grid. `spread` is in cycles a subcarrier, and `doppler` in cycles a symbol."""

    def __init__(
        self,
        antennas=16,
        users=3,
        modulation="qpsk",
        shape=(14, 72),
        snr_db=18,
        spread=0.04,
        doppler=0.005,
        silent=0,
        header=True,
        seed=0,
    ):
        self.rng = rng = np.random.default_rng(seed)
        self.layout = layout = SlotLayout(users, *shape, modulation, header)
        self.bits = rng.integers(0, 2, (users, layout.data_bits), dtype=np.uint8)
        self.sent = layout.build(self.bits).reshape(users, *shape)
        gains, delays, shifts = paths(rng, antennas, users)
        gains[:, :silent] = 0
        along = np.exp(2j * np.pi * doppler * shifts[..., None] * np.arange(shape[0]))
        across = np.exp(-2j * np.pi * spread * delays[..., None] * np.arange(shape[1]))
        self.channel = np.einsum("mkp,kps,kpn->mksn", gains, along, across)
        self.noise = users * 10 ** (-snr_db / 10)
        self.grid = (self.channel * self.sent).sum(axis=1)
        self.grid += np.sqrt(self.noise) * complex_normal(rng, self.grid.shape)

    def bound_db(self):
        """Each user's error behind unbiased LMMSE with the true channel, in white noise."""
        channel = self.channel.transpose(2, 3, 0, 1)
        gram = channel.conj().swapaxes(2, 3) @ channel / self.noise
        left = np.einsum("snkk->ksn", np.linalg.inv(gram + np.eye(gram.shape[2]))).real
        return 10 * np.log10(np.mean(left / np.maximum(1 - left, 1e-9), axis=(1, 2)))

    def error_db(self, symbols):
        return 10 * np.log10(np.mean(abs(symbols - self.sent) ** 2, axis=(1, 2)))


class Air:
    """Slots of two users on six antennas, between two stretches of noise."""

    def __init__(
        self,
        slots=4,
        snr_db=25,
        lead=700,
        cfo=0.21,
        own_cfo=0.01,
        ppm=0,
        latest=4.0,
        doppler=2e-3,
        dc=0.5,
        pauses=(),
        seed=0,
        **settings,
    ):
        rng = np.random.default_rng(seed)
        link = {"users": 2, "waveform": "ofdm", "fft": 64, "prefix": 12, "subcarriers": 48}
        sender = Transmitter(**link | settings, seed=seed)
        self.link, self.settings = sender.link, link | settings | {"array": 6}
        users, fft = self.link.users, self.link.fft
        self.texts = [rng.bytes(slots * sender.capacity) for _ in range(users)]
        for user, text in enumerate(self.texts if self.link.packets else ()):
            sender.write(text, user)
        sent = sender.frames(slots).reshape(slots, -1, users)
        for user, first, stop in pauses:
            sent[first:stop, :, user] = 0
        self.sent = sent.swapaxes(1, 2)
        waves = np.pad(sender.shape(sent.reshape(-1, users)), [(lead + 100, 400), (0, 0)])
        gains, delays, shifts = paths(rng, 6, users)
        shifts = (cfo + doppler * shifts + own_cfo * rng.uniform(-1, 1, (users, 1))) / fft
        times = 100 + np.arange(len(waves) - 200) / (1 + 1e-6 * ppm)
        self.samples = dc * complex_normal(rng, (6,)) + np.zeros((len(times), 1))
        for user, path in np.ndindex(delays.shape):
            echo = interpolate(waves[:, [user]], times - latest * delays[user, path])
            turning = np.exp(2j * np.pi * shifts[user, path] * times)[:, None]
            self.samples = self.samples + echo * turning * gains[:, user, path]
        self.deviation = np.sqrt(users * 10 ** (-snr_db / 10))
        self.samples += self.deviation * complex_normal(rng, self.samples.shape)
        self.starts = (lead + self.link.frame_snapshots * np.arange(slots)) * (1 + 1e-6 * ppm)

    def noise(self, count):
        return self.deviation * complex_normal(np.random.default_rng(count), (count, 6))

    def receive(self, *pieces, chunk=10**9, **options):
        """Pushes the recording, or `pieces`: arrays, and between them the sizes of gaps."""
        receiver, out = StreamReceiver(**self.settings | options), []
        for piece in pieces or [self.samples]:
            if not isinstance(piece, np.ndarray):
                out += receiver.gap(piece)
                continue
            for first in range(0, len(piece), chunk):
                out += receiver.push(piece[first : first + chunk])
        out += receiver.flush()
        return Got(receiver, *([x for x in out if isinstance(x, kind)] for kind in (Frames, Event)))


@dataclass
class Got:
    receiver: StreamReceiver
    batches: list
    events: list

    def __getattr__(self, name):
        return np.concatenate([getattr(batch.detection, name) for batch in self.batches])

    @property
    def starts(self):
        return np.concatenate([[], *(batch.starts for batch in self.batches)])

    @property
    def kinds(self):
        return [event.cause or event.kind for event in self.events]

    def text(self, user):
        packets = (each for batch in self.batches for each in batch.packets if each.user == user)
        return b"".join(each.packet.payload for each in packets)

    def wrong(self, sent):
        """The share of wrong symbols. Without a header, in one order and one set of rotations."""
        symbols, layout = self.symbols, self.receiver.layout
        assert symbols.shape == sent.shape
        if not layout.header_len:
            flat = [each.swapaxes(1, 2).reshape(1, -1, layout.users) for each in (symbols, sent)]
            symbols, sent = SentMatcher(layout.users, layout.constellation).match(*flat), flat[1]
        return np.mean((layout.constellation.nearest(symbols) != sent)[sent != 0])


@pytest.fixture
def slot():
    return Slot


@pytest.fixture
def air():
    return Air
