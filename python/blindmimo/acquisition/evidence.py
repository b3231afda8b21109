"""How strongly separated streams say that frames start at a given symbol.

Evidence is a log-likelihood ratio in nats, of "headers here" against "random data here". With S
points of symmetry s, a header of L symbols is S^L / s times as likely from its own user as from
data. A stream whose header is misread with probability e therefore gives

    log(e + (1 − e) · p · S^L / s),

where p is the chance of its ID: one in the number of IDs that the frame's earlier streams leave
free, or zero if it is taken or nobody's. That says little: with four QPSK users any two symbols are
somebody's header, rotated. A stream that comes from the same direction as one in the frame before
says more. Then p is one for that stream's ID and zero for the others, and a phase that runs on is
another s times as likely. A frame's evidence is the sum over its streams.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import erfc

from ..decoding.crc import PacketReader
from ..detection.result import Detection
from ..detection.streams import Streams
from ..dsp.linalg import TINY, adjoint, squared
from ..frames.layout import FrameLayout
from .extraction import Extraction

MIN_MISREAD = 0.01  # even a clean stream's header can be hit, at a change of channel above all
UNREADABLE = 0.7  # a stream whose header is misread this often is no sign of a frame
CUT_REFERENCE = 0.2  # that such a change leaves QAM's reference symbol only its quadrant
SPOILT_DB = 6.0  # first symbols that are this much worse than the rest were hit by such a change
WORST_FRAME = -4.0  # a burst of interference can spoil a whole frame, so one counts no more
UNREADABLE_FRAME = -1.5
SAME_CHANNEL = 0.05  # the share of a channel's power by which it may differ from its last value
# The chance that a channel which looks the same is the same user's; then, that it kept its phase.
STILL = 0.9
CRC_PASSED = 20.0  # 32 bits are 22 nats, less some for the readings tried
CRC_FAILED = -0.4  # noise does that to true frames too, so it takes many to lose the lock
CLEAR = 1.0  # a tracked frame whose headers give this much needs no word from the CRC


class HeaderEvidence:
    """Weighs the headers of one frame layout."""

    def __init__(self, layout: FrameLayout, reader: PacketReader | None) -> None:
        self.layout, self.reader = layout, reader
        points = layout.constellation
        self._digits = len(points.points) ** np.arange(layout.header_len)
        # By the labels at a place: whose header they are (K: nobody's), how it is rotated, and
        # how much likelier they are as that user's header than as data.
        self._user = np.full(len(points.points) ** layout.header_len, layout.users)
        self._rotation = np.zeros_like(self._user)
        self._odds = np.zeros(len(self._user))
        reference = layout.headers[0, 0]
        quadrant = points.points[(points.points.real > 0) & (points.points.imag > 0)]
        weaker = quadrant[(quadrant != reference) & points.is_square]
        shares = {reference: 1 - CUT_REFERENCE * bool(len(weaker))}
        shares |= {point: CUT_REFERENCE / len(weaker) for point in weaker}
        steps = np.arange(points.symmetry)
        for point, share in shares.items():
            headers = np.insert(layout.headers[:, 1:], 0, point, axis=1)
            keys = points.decide(headers[:, None] * points.rotations[:, None]) @ self._digits
            self._user[keys], self._rotation[keys] = np.arange(layout.users)[:, None], steps
            self._odds[keys] = share * len(self._user) / points.symmetry

    def of_frames(self, frames: Extraction, step: int = 1, linked: bool = True) -> np.ndarray:
        """(N,) evidence that these are frames. Each is `step` frames after the one before."""
        found = frames.streams
        evidence = self.scan(found, 1, step, linked)[:, 0]
        unreadable = found.active.any(axis=1) & ~self.readable(found)
        evidence[unreadable] = np.minimum(evidence[unreadable], UNREADABLE_FRAME)
        evidence[frames.partial] = WORST_FRAME
        return evidence

    def of_tracked(self, frames: Extraction, step: int, linked: bool) -> np.ndarray:
        """`of_frames`, with the CRC's word on the frames whose headers leave doubt."""
        evidence = self.of_frames(frames, step, linked)
        unclear = np.flatnonzero(frames.streams.active.any(axis=1) & (evidence < CLEAR))
        if self.reader and len(unclear):
            passed = self.of_packets(frames.streams[unclear])
            evidence[unclear] += np.where(passed > 0, passed, CRC_FAILED)
        return evidence

    def of_packets(self, found: Streams) -> np.ndarray:
        """(N,) evidence from the CRC."""
        evidence = np.zeros(len(found.active))
        for frame, *_ in self.reader.read(Detection.of(found, self.layout)) if self.reader else ():
            evidence[frame] = CRC_PASSED
        return evidence

    def readable(self, found: Streams, limit: float = UNREADABLE) -> np.ndarray:
        """(N,) whether any stream of a frame is clean enough for its header to be read."""
        return (found.active & (self._misread(found.sinr_db) < limit)).any(axis=1)

    def scan(self, found: Streams, places: int, step: int = 1, linked: bool = True) -> np.ndarray:
        """(N, places) evidence for a start at each of the first symbols of N windows in a row."""
        layout = self.layout
        labels = layout.constellation.decide(found.symbols[..., : places + layout.header_len - 1])
        keys = sliding_window_view(labels, layout.header_len, axis=2) @ self._digits
        users, odds = self._user[keys], self._odds[keys]
        misread = np.repeat(self._misread(found.sinr_db)[..., None], places, axis=2)
        misread[..., 0] = self._misread(self._opening_sinr_db(found))
        active = found.active[..., None]
        alone = (
            np.log(misread + (1 - misread) * odds * self._distinct(users, found.active)) * active
        )
        evidence = alone.sum(axis=1)
        if linked and len(evidence) > 1:
            before, still, steps = self._links(found, step)
            frames = np.arange(len(before))[:, None]
            known = still[..., None] & (users[frames, before] < layout.users)
            same = (users[1:] == users[frames, before]) * odds[1:]
            symmetry = layout.constellation.symmetry
            rotation = self._rotation[keys[1:]] - self._rotation[keys[frames, before]]
            same *= STILL * symmetry * ((rotation + steps[..., None]) % symmetry == 0) + 1 - STILL
            either = np.minimum(misread[1:] + misread[frames, before], 1)
            joined = np.where(known, np.log(either + (1 - either) * same), alone[1:]).sum(axis=1)
            evidence[1:] = np.logaddexp(joined + np.log(STILL), evidence[1:] + np.log(1 - STILL))
        return np.maximum(evidence, WORST_FRAME)

    def _distinct(self, users: np.ndarray, active: np.ndarray) -> np.ndarray:
        """(N, K, places) the chance of each stream's ID, given those of the earlier streams."""
        count, streams, places = users.shape
        taken = np.zeros((count, places, streams + 1), bool)
        taken[..., streams] = True
        frame, place = np.arange(count)[:, None], np.arange(places)
        ratios = np.empty(users.shape)
        left = streams - (np.cumsum(active, axis=1) - active)
        for stream in range(streams):
            cells = frame, place, users[:, stream]
            ratios[:, stream] = ~taken[cells] / left[:, stream, None]
            taken[cells] |= active[:, stream, None]
        return ratios

    def _opening_sinr_db(self, found: Streams) -> np.ndarray:
        """(N, K) SINR at the first symbol, which a change of channel in its pulse can spoil."""
        first = found.symbols[..., 0]
        errors = squared(first - self.layout.constellation.nearest(first)) * found.active
        error = errors.sum(axis=1) / np.maximum(found.active.sum(axis=1), 1)
        seen_db = -10 * np.log10(error + TINY)[:, None]
        return np.where(seen_db < found.sinr_db - SPOILT_DB, seen_db, found.sinr_db)

    def _misread(self, sinr_db: np.ndarray) -> np.ndarray:
        """(N, K) about how often noise changes a stream's header."""
        points = self.layout.constellation
        neighbours = 1 if points.name == "bpsk" else 2 if points.kurtosis < 1.1 else 3
        wrong = neighbours / 2 * erfc(np.sqrt(points.gap / 4 * 10 ** (sinr_db / 10)))
        return np.maximum(1 - (1 - np.minimum(wrong, 0.9)) ** self.layout.header_len, MIN_MISREAD)

    def _links(self, found: Streams, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each stream after the first frame's: the nearest stream of the frame before,
        whether it has the same channel, and by how many steps of symmetry that has rotated."""
        channel = found.channel.astype(np.complex128)
        frame_len, symmetry = self.layout.frame_len, self.layout.constellation.symmetry
        energy = squared(channel).sum(axis=1)
        overlap = adjoint(channel[:-1]) @ channel[1:]  # before, now
        distance = energy[:-1, :, None] + energy[1:, None] - 2 * abs(overlap)
        before = distance.argmin(axis=1)
        error = 3 * channel.shape[1] / frame_len * found.noise_power[1:, None]
        still = distance.min(axis=1) < SAME_CHANNEL * energy[1:] + error
        frames, streams = np.arange(len(before))[:, None], np.arange(before.shape[1])
        still &= found.active[1:] & found.active[frames, before]
        still &= distance.argmin(axis=2)[frames, before] == streams
        cfo = (found.cfo[1:] + found.cfo[frames, before]) / 2
        cycles = np.angle(overlap[frames, before, streams]) / (2 * np.pi) - step * cfo * frame_len
        return before, still, np.rint(cycles * symmetry).astype(int)
