"""Puts the users' own frames side by side, as the rows of the receiver's frames."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..acquisition.located import Located
from ..coding.packets import Packet
from ..decoding.crc import Reading
from ..decoding.decoder import Decoded, Decoder
from ..decoding.deframer import Cut
from ..detection import quality
from ..detection.header import with_misfits_marked
from ..detection.streams import Streams, blank_arrays
from ..dsp.linalg import phasor
from ..link import Link
from ..tracking.track import Track
from ..tracking.tracker import Tracker

LEAST_ERROR = 1e-10
REACH = 0.999  # of a frame, so that the fastest clock never has two in one group


@dataclass(eq=False)
class UserFrames:
    """A cut, with what the loop knew at each of its n frames."""

    cut: Cut
    track: Track
    times: np.ndarray  # of their first symbols
    drift: np.ndarray  # of the clock
    cfo: np.ndarray
    channel: np.ndarray  # (n, M), in the stream's units
    noise: np.ndarray
    usual: np.ndarray  # error
    settled: np.ndarray  # no further try at its packet is to come

    @classmethod
    def of(cls, cut: Cut, track: Track, tracker: Tracker, settled: bool) -> "UserFrames":
        length, states, shared = cut.rows.shape[1], track.log.records, tracker.log.records
        firsts = cut.first + length * np.arange(len(cut))
        near = firsts + (track.time_of(cut.first) - cut.first + 1)
        own, inside, both = (
            track.log.numbers(near),
            track.log.numbers(near + length / 2),
            tracker.log.numbers(near),
        )
        clock, carrier, time = states["clock"][own], states["carrier"][own], states["time"][own]
        passed = (firsts + clock[:, 0] - time) / (1 - clock[:, 1])
        channel, gain = states["channel"][own, 0], shared["gain"][both]
        turns = phasor(carrier[:, 0] + carrier[:, 1] * passed) / (cut.rotation * gain)
        return cls(
            cut,
            track,
            time + passed,
            clock[:, 1],
            states["carrier"][inside, 1] / (2 * np.pi),
            (channel[:, 0] + channel[:, 1] * passed[:, None]) * turns[:, None],
            shared["quiet"][both] / (gain**2 * tracker.noise_gain),
            states["error"][np.maximum(own - 1, 0)],
            np.array([settled or each is not None for each in cut.decoded]),
        )

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, frames: slice) -> "UserFrames":
        _, track, *arrays = vars(self).values()
        return UserFrames(self.cut[frames], track, *(each[frames] for each in arrays))

    @property
    def errors(self) -> np.ndarray:
        """(n,) each frame's mean squared error."""
        sums = self.cut.rows[..., 1]
        counts = np.count_nonzero(sums.real, axis=1)
        return np.maximum(
            sums.imag.sum(axis=1) / np.maximum(counts, 1), (counts == 0) + LEAST_ERROR
        )


@dataclass(frozen=True, eq=False)
class Groups:
    """G frames of the receiver, and the users' frames in them."""

    members: list[UserFrames]
    numbers: list[np.ndarray]  # for each member: the group of each of its frames
    times: np.ndarray  # (G,)


def take_groups(waiting: list[UserFrames], link: Link, horizon: float) -> Groups | None:
    """Takes out the earliest frame, with each other that starts within reach of it, and so on.

    More may still come from time `horizon` on.
    """
    if not waiting:
        return None
    reach = link.frame_len * (REACH if link.asynchronous else 0.5) - 0.5
    times = np.sort(np.concatenate([each.times for each in waiting]))
    nexts, closed = (
        times.searchsorted(times + reach).tolist(),
        int(times.searchsorted(horizon - reach, "right")),
    )
    opens = [0]
    while opens[-1] < closed:
        opens.append(nexts[opens[-1]])
    if len(opens) == 1:
        return None
    firsts, lasts = times[opens[:-1]], times[np.array(opens[1:]) - 1]
    counts = [int(each.times.searchsorted(lasts[-1], "right")) for each in waiting]
    members = [x if n == len(x) else x[:n] for x, n in zip(waiting, counts, strict=True) if n]
    waiting[:] = [x[n:] if n else x for x, n in zip(waiting, counts, strict=True) if n < len(x)]
    numbers = [lasts.searchsorted(each.times) for each in members]
    return Groups(members, numbers, firsts if link.asynchronous else (firsts + lasts) / 2)


class Batch:
    """The arrays of N frames that start at `times`, while their rows are filled in."""

    def __init__(self, link: Link, times: np.ndarray, decoder: Decoder | None) -> None:
        self._link, self.times, self._decoder = link, times, decoder
        self._arrays: dict[str, Any] = blank_arrays(
            len(times), link.antennas, link.users, link.frame_len
        )
        self._variance = np.zeros((len(times), link.users, link.frame_len), np.float32)
        self._arrays["converged"][:] = True
        self._fitting = np.ones((len(times), link.users), bool)
        self._packets: list[list[Packet | None]] = [[None] * len(times) for _ in range(link.users)]
        self.failed = np.zeros(len(times), bool)  # a row's packet, or its track
        self.unsure = np.zeros(len(times), bool)  # a row's start is a guess
        self.shared_id: tuple[int, int] | None = None  # a frame, and a user with two packets in it
        self.drift = np.zeros(len(times))

    def fill(self, frames: UserFrames, numbers: np.ndarray) -> None:
        """Puts a user's frames into those of these numbers."""
        arrays, cut, user, errors = self._arrays, frames.cut, frames.cut.user, frames.errors
        if arrays["active"][numbers, user].any():
            if len(frames) > 1:
                for index in range(len(frames)):
                    self.fill(frames[index : index + 1], numbers[index : index + 1])
                return
            if not self._link.header:  # a sender has paused within the frame
                earlier = self._variance[numbers, user] > 0
                cut.rows[earlier, 0] = arrays["symbols"][numbers, user][earlier]
                cut.rows[earlier, 1] = self._variance[numbers, user][earlier] * (1 + 1j)
                errors = frames.errors
            elif not self._wins(frames, int(numbers[0]), float(errors[0])):
                return
        arrays["symbols"][numbers, user] = cut.rows[..., 0]
        self._variance[numbers, user] = cut.rows[..., 1].real
        arrays["active"][numbers, user], arrays["sinr_db"][numbers, user] = (
            True,
            -10 * np.log10(errors),
        )
        arrays["cfo"][numbers, user] = frames.cfo * (self._link.sync or self._link.max_cfo > 0)
        arrays["delays"][numbers, user] = frames.times - self.times[numbers]
        arrays["channel"][numbers, :, user], arrays["noise_power"][numbers] = (
            frames.channel,
            frames.noise,
        )
        self.drift[numbers] += frames.drift
        self.unsure[numbers] |= not cut.sure
        for number, each in zip(numbers.tolist(), cut.decoded, strict=True):
            self._packets[user][number] = self._packet(user, each)
        if not all(cut.decoded):
            points, passed = self._link.layout.constellation, np.array(list(map(bool, cut.decoded)))
            self._fitting[numbers, user] = cut.fitting | passed
            arrays["converged"][numbers] &= (
                passed
                | quality.is_resolved(errors, points)
                | quality.is_explained(errors, frames.usual)
            )
            self.failed[numbers] |= ~passed & bool(self._decoder)

    def _packet(self, user: int, decoded: Decoded | None) -> Packet | None:
        return self._decoder.packet(user, decoded.body) if self._decoder and decoded else None

    def _wins(self, frames: UserFrames, number: int, error: float) -> bool:
        """Of two frames of one user. Two different packets are both dropped."""
        user = frames.cut.user
        ours, theirs = self._packet(user, frames.cut.decoded[0]), self._packets[user][number]
        if ours and theirs and ours != theirs:
            self.shared_id, self._packets[user][number] = self.shared_id or (number, user), None
            return False
        return (ours is None, -10 * np.log10(error) < self._arrays["sinr_db"][number, user]) < (
            theirs is None,
            True,
        )

    def mend(self, number: int, blind: Streams, readings: list[Reading]) -> bool:
        """Takes from one frame's blind start the rows that it did better in. Whether it did."""
        arrays, (symbols, variance) = self._arrays, blind.left_out()
        taken: list[tuple[int, int, Packet | None]]
        if self._decoder:
            taken = [
                (row, user, x) for _, row, user, x in readings if not self._packets[user][number]
            ]
        else:
            sound = blind.active[0] & quality.is_resolved(blind.error[0], blind.points)
            lacking = ~arrays["active"][number]
            taken = [(row, row, None) for row in np.flatnonzero(sound & lacking).tolist()]
        for row, user, packet in taken:
            self._packets[user][number], self._fitting[number, user] = packet, True
            arrays["symbols"][number, user], self._variance[number, user] = (
                symbols[0, row],
                variance[0, row],
            )
            for name in ("active", "sinr_db", "cfo", "delays", "channel"):
                arrays[name][number, ..., user] = getattr(blind, name)[0, ..., row]
        return bool(taken)

    def located(self, tracked: bool) -> Located:
        link, arrays, decoder = self._link, self._arrays, self._decoder
        arrays["iterations"][:] = tracked
        self.drift /= np.maximum(arrays["active"].sum(axis=1), 1)
        held = {"held_out": arrays["symbols"], "held_variance": self._variance}
        streams = Streams(link.layout.constellation, **arrays, **held)
        if not self._fitting.all():
            streams = with_misfits_marked(streams, link.layout, pulses=link.sps > 1)
        readings = None
        if decoder:
            readings = [
                (frame, user, user, packet)
                for frame, row in enumerate(zip(*self._packets, strict=True))
                for user, packet in enumerate(row)
                if packet
            ]
        return Located(streams, self.times * link.sps, True, tracked, readings)
