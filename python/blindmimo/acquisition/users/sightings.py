"""What the blind start of whole frames has seen of each user, from which the loop can go on."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from ...detection import quality
from ...detection.streams import Streams
from ...dsp.linalg import squared
from ...link import Link
from ...tracking import state as at
from ...tracking.noise import KEPT_A_DIRECTION, Noise
from ...tracking.track import Track
from ...tracking.tracker import Tracker
from ..located import Located
from .states import new_states, set_channels

ALIKE = 0.6  # cos² between a user's channels in two frames, above which it is the same one
LEAST_ALIKE = 0.25  # of the pairs, beyond chance: short headers put many users into wrong rows
RECENT_SYMBOLS = 240  # a user who was seen within so many, or in the last frame, is still there
LEAST_KEPT = 0.1  # of the error, that a fit to its own decisions still shows
LEAST_NOISE = 1e-5  # of the users' power
KEPT = 7  # of each user: a weak one's carrier may be wrong in some
FAILED_DB = 30.0  # below a user's best frame: that is the edge of a burst, whose carrier is chance
SAME_CARRIER = 0.2  # cycles a frame


class Sighting(NamedTuple):
    streams: Streams
    frame: int
    start: float
    is_alike: bool  # the channel in the frame before
    is_user: bool  # its packet has passed, or with none to go by, it is clean


class Sightings:
    """Of frames in their users' rows. Times count symbols."""

    def __init__(self, link: Link) -> None:
        self._link, self._before = link, np.zeros((0, link.antennas, link.users), complex)
        self._seen: dict[int, deque[Sighting]] = defaultdict(lambda: deque(maxlen=KEPT))  # by row
        self._alike = self._pairs = self._frames = self._starts = 0
        self._end = 0.0
        self.are_flawless = True  # the latest frames: all users were as good as free of errors

    def add(self, batch: Located, since: float) -> None:
        """Those of its frames that start from that snapshot on."""
        named, starts = batch.streams, batch.starts
        if skipped := int(starts.searchsorted(since)):
            self._before = self._before[:0]
            if skipped == len(starts):
                return
            named, starts = named[skipped:], starts[skipped:]
        sound = quality.is_resolved(named.error, named.points)
        if batch.readings is not None:
            sound[:] = False
            for frame, row, user, _ in batch.readings:
                if frame >= skipped:
                    sound[frame - skipped, row] = row == user
        channels = named.channel.astype(complex)
        channels /= np.sqrt(squared(channels).sum(axis=1, keepdims=True)) + 1e-300
        before = np.concatenate(
            [self._before if len(self._before) else 0 * channels[:1], channels[:-1]]
        )
        paired = named.active & before.any(axis=1)
        alike = paired & (squared((channels * before.conj()).sum(axis=1)) > ALIKE)
        self._alike, self._pairs = self._alike + int(alike.sum()), self._pairs + int(paired.sum())
        error = named.error / _kept(named.taps, self._link)[:, None]
        good = named.active & sound & (alike | ~paired) & (error < quality.AMPLE * named.points.gap)
        self.are_flawless = bool(good.all() and (self.are_flawless or not self._frames))
        self._frames += len(starts)
        # A weak user only seems to come and go, as the blind start finds and misses it.
        self._starts += int((named.active & sound & ~paired)[not len(self._before) :].sum())
        for row in np.flatnonzero(named.active.any(axis=0)).tolist():
            for frame in np.flatnonzero(named.active[:, row])[-KEPT:].tolist():
                start = float(starts[frame]) / self._link.sps
                self._seen[row].append(
                    Sighting(named, frame, start, alike[frame, row], sound[frame, row])
                )
        self._before, self._end = channels[-1:], float(starts[-1]) / self._link.sps

    def show_lasting_users(self, most_starts: float) -> bool:
        """Whether the frames since the last call do, with up to so many new ones in each."""
        least = min(LEAST_ALIKE + (1 - ALIKE) ** (self._link.antennas / 2 - 1), 0.5)
        lasting = self._alike > least * self._pairs and self._starts <= most_starts * self._frames
        self._alike = self._pairs = self._frames = self._starts = 0
        return lasting and any(map(self._is_there, self._seen))

    def _is_there(self, row: int) -> bool:
        unseen = self._end - self._seen[row][-1].start
        return unseen < max(RECENT_SYMBOLS - self._link.frame_len, 0) + 1

    def _best(self, row: int) -> Sighting:
        """The latest with the usual carrier. A short header may have put others in its row."""
        seen = [each for each in self._seen[row] if each.is_alike] or list(self._seen[row])
        sinr_db = np.array([each.streams.sinr_db[each.frame, row] for each in seen])
        seen = [seen[n] for n in np.flatnonzero(~(sinr_db < sinr_db.max() - FAILED_DB))]
        cfo = np.array([each.streams.cfo[each.frame, row] for each in seen])
        usual = abs(cfo - np.sort(cfo)[len(cfo) // 2]) * self._link.frame_len < SAME_CARRIER
        return seen[np.flatnonzero(usual)[-1]]

    def tracks(self, tracker: Tracker, stretch: float, dc: np.ndarray) -> dict[int, Track]:
        """Each row's, which goes on from the tracker's time or has ended. It sets the noise."""
        link, rate, tracks = self._link, tracker.basis.rate, {}
        last, frame, *_ = max(
            (each[-1] for each in self._seen.values()), key=lambda each: each.start
        )
        power = squared(last.channel[frame].astype(complex)).sum() / link.antennas
        gain = 2.0 ** -np.frexp(np.sqrt(power))[1]
        noise = max(float(last.noise_power[frame]) * tracker.noise_gain, LEAST_NOISE * power)
        noise *= gain**2
        shared = tracker.shared
        shared["gain"], shared["dc"], shared["level"] = gain, dc * gain, power * gain**2 + noise
        Noise.of(shared[0]).loaded(noise).store(shared[0])
        shared["count"] = KEPT_A_DIRECTION * shared["covariance"].shape[-1]
        for row in sorted(self._seen):
            streams, frame, start, *_ = self._best(row)
            start += float(streams.delays[frame, row])
            middle, cfo = (link.frame_len - 1) / 2, streams.cfo[frame, row : row + 1].astype(float)
            late = np.array([start - round(start) + middle * (stretch - 1)])
            error = streams.error[frame, row] / _kept(streams.taps[frame], link)
            state = new_states(tracker.state_type, start + middle, late, cfo, error, link.frame_len)
            state["carrier"][:, 0], state["clock"][:, 1] = 2 * np.pi * cfo * middle, stretch - 1
            state["score"] = 0
            set_channels(
                state, streams.channel[frame, None, :, row] * gain, noise, link.frame_len * rate
            )
            track = tracks[row] = Track(state)
            track.row, track.is_foreign = row, not any(each.is_user for each in self._seen[row])
            if not self._is_there(row):
                end = round(self._seen[row][-1].start) + link.frame_len
                track.span[[at.END, at.LEAVE]] = end, min(end, tracker.now)
        return tracks


def _kept(taps: np.ndarray, link: Link) -> np.ndarray:
    """The share of the error that filters with so many taps still show."""
    return np.maximum(1 - taps / link.frame_len, LEAST_KEPT)
