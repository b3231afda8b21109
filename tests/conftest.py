"""Settings for the whole suite, simulated recordings, and what a receiver makes of them."""

from dataclasses import dataclass

import numpy as np
import pytest
from gnuradio.blindmimo.acquisition.extraction import Extractor
from gnuradio.blindmimo.acquisition.framing import framing_of
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.channels.simulator import Channel
from gnuradio.blindmimo.frames.transmitter import Transmitter
from gnuradio.blindmimo.link import Link
from gnuradio.blindmimo.sync.receiver import StreamReceiver
from gnuradio.blindmimo.sync.results import Event, Frames
from hypothesis import settings

# The same examples on every run, and no verdict that depends on how busy the machine is.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


class Scene:
    """`frames` whole frames, between two that the recording cuts."""

    def __init__(
        self,
        frames=12,
        *,
        antennas=8,
        users=4,
        frame_len=240,
        modulation="qpsk",
        sps=2,
        rolloff=0.35,
        packets=False,
        header=True,
        silent=(),
        fading_frames=0,
        snr_db=25,
        seed=0,
        **faults,
    ):
        self.sps, self.period = sps, frame_len * sps
        shape = antennas, users, frame_len
        signal = {"sps": sps, "rolloff": rolloff, "packets": packets, "header": header}
        self.link = Link.of(locals() | {"array": antennas, "sync": True, "max_cfo": 0.02})
        transmitter = Transmitter(users, frame_len, modulation, seed=seed, **signal)
        symbols = transmitter.frames(frames + 2)
        symbols[:, list(silent)] = 0
        usual = {"cfo": 0.02, "dc": 0.5, "start": int((0.6 + 0.07 * (seed % 5)) * self.period)}
        if sps > 1:
            usual |= {"timing": 0.25, "clock_ppm": 50 * (-1) ** seed}
        self.channel = channel = Channel(
            *shape,
            sps=sps,
            fading_frames=fading_frames,
            snr_db=snr_db,
            seed=seed,
            impairments=Impairments(**usual | faults),
        )
        whole = range(1, frames + 1)
        end = int(channel.frame_start(frames + 1)) + self.period // 2
        self.samples = channel.push(transmitter.shape(symbols))[:end]
        self.starts = np.array([channel.frame_start(frame) for frame in whole])
        self.sending = np.array([channel.sending(frame) for frame in whole])
        self.sending[:, list(silent)] = False
        self.sent = symbols.reshape(-1, frame_len, users).swapaxes(1, 2)[1:-1]
        self.sent = self.sent * self.sending[..., None]

    def receive(self, *pieces, chunk=None, **options):
        """Pushes the recording, or `pieces`: arrays, and between them the sizes of gaps."""
        receiver = StreamReceiver(**self.link.settings() | options)
        return Reception.of(receiver, pieces or [self.samples], chunk)

    def extractor(self):
        """The synchroniser's first stages, holding the whole recording."""
        detector = StreamReceiver(**self.link.settings()).detector
        extractor = Extractor(self.link, detector, framing_of(self.link, None).finish, lambda: None)
        extractor.front_end.history.append(self.samples)
        return extractor


@dataclass
class Reception:
    receiver: StreamReceiver
    batches: list
    events: list
    locked_at: list  # how many snapshots had been pushed when each lock was reported

    @classmethod
    def of(cls, receiver, pieces, chunk=None):
        out, locked_at = [], []
        for piece in pieces:
            if not isinstance(piece, np.ndarray):
                out += receiver.gap(piece)
                continue
            for first in range(0, len(piece), chunk or len(piece)):
                out += receiver.push(piece[first : first + (chunk or len(piece))])
                counters = receiver.counters()
                locked_at += [counters["snapshots"]] * (counters["locks"] - len(locked_at))
        out += receiver.flush()
        batches, events = ([x for x in out if isinstance(x, kind)] for kind in (Frames, Event))
        return cls(receiver, batches, events, locked_at)

    def __getattr__(self, name):
        """A field of the detections, for all frames."""
        return np.concatenate([getattr(batch.detection, name) for batch in self.batches])

    @property
    def starts(self):
        return np.concatenate([[], *(batch.starts for batch in self.batches)])

    @property
    def kinds(self):
        return [event.kind for event in self.events]

    @property
    def packets(self):
        return [packet for batch in self.batches for packet in batch.packets]

    def error(self, sent):
        """(N, K) error power."""
        assert self.symbols.shape == sent.shape
        return np.mean(abs(self.symbols - sent) ** 2, axis=2)

    def wrong(self, sent):
        """The share of the sent symbols that are decided wrongly."""
        assert self.symbols.shape == sent.shape
        return np.mean(
            (self.receiver.layout.constellation.nearest(self.symbols) != sent)[sent != 0]
        )


@pytest.fixture
def scene():
    return Scene


@pytest.fixture
def receive():
    return Reception.of
