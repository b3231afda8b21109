"""Puts the users' own frames side by side, as the rows of the receiver's frames."""

from typing import Any

import numpy as np

from ..acquisition.located import Located
from ..coding.packets import Packet
from ..decoding.crc import Reading
from ..decoding.decoder import Decoded, Decoder
from ..detection import quality
from ..detection.header import with_misfits_marked
from ..detection.streams import Streams, blank_arrays
from ..link import Link
from .user_frames import UserFrames

LEAST_ERROR = 1e-10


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
        self._packets: dict[tuple[int, int], Packet | None] = {}  # by frame and user
        self.failed = np.zeros(len(times), bool)  # a row's packet, or its track
        self.unsure = np.zeros(len(times), bool)  # a row's start is a guess
        self.shared_id: tuple[int, int] | None = None  # a frame, and a user with two packets in it
        self.drift = np.zeros(len(times))

    def fill(self, frames: UserFrames, numbers: np.ndarray) -> None:
        """Puts the users' frames into those of these numbers."""
        places = numbers * self._link.users + frames.users
        if len(set(places.tolist())) == len(places):
            return self._put(frames, numbers)
        is_first = np.zeros(len(places), bool)
        is_first[np.unique(places, return_index=True)[1]] = True
        self._put(frames[is_first], numbers[is_first])
        for index in np.flatnonzero(~is_first).tolist():
            second, number = frames[index : index + 1], int(numbers[index])
            if not self._link.header:
                self._complete(second, number)
            if not self._link.header or self._wins(second, number):
                self._put(second, numbers[index : index + 1])
        return None

    def _put(self, frames: UserFrames, numbers: np.ndarray) -> None:
        arrays, users, place = self._arrays, frames.users, (numbers, frames.users)
        symbols, variance, errors = _parts(frames)
        arrays["symbols"][place], self._variance[place] = symbols, variance
        arrays["active"][place], arrays["sinr_db"][place] = True, -10 * np.log10(errors)
        arrays["cfo"][place] = frames.cfo * (self._link.sync or self._link.max_cfo > 0)
        arrays["delays"][place] = frames.times - self.times[numbers]
        arrays["channel"][numbers, :, users] = frames.channel
        arrays["noise_power"][numbers] = frames.noise
        self.drift += np.bincount(numbers, frames.drift, len(self.drift))
        self.unsure[numbers[~frames.sure]] = True
        decoded = frames.decoded.tolist()
        if self._decoder:
            for number, user, each in zip(numbers.tolist(), users.tolist(), decoded, strict=True):
                self._packets[number, user] = self._packet(user, each)
        if not all(decoded):
            points, passed = self._link.layout.constellation, frames.decoded.astype(bool)
            self._fitting[place] = frames.fitting | passed
            good = quality.is_resolved(errors, points) | quality.is_explained(errors, frames.usual)
            arrays["converged"][numbers[~(passed | good)]] = False
            self.failed[numbers[~passed]] = bool(self._decoder)

    def _packet(self, user: int, decoded: Decoded | None) -> Packet | None:
        return self._decoder.packet(user, decoded.body) if self._decoder and decoded else None

    def _complete(self, second: UserFrames, number: int) -> None:
        """Gives it the symbols from before a pause within its frame."""
        place, rows = (number, second.users[0]), second.rows[0]
        earlier = self._variance[place] > 0
        rows[earlier, 0] = self._arrays["symbols"][place][earlier]
        rows[earlier, 1] = self._variance[place][earlier] * (1 + 1j)

    def _wins(self, second: UserFrames, number: int) -> bool:
        """Of two frames of one user. Two different packets are both dropped."""
        place = number, int(second.users[0])
        ours, theirs = self._packet(place[1], second.decoded[0]), self._packets.get(place)
        if ours and theirs and ours != theirs:
            self.shared_id, self._packets[place] = self.shared_id or place, None
            return False
        if bool(ours) != bool(theirs):
            return bool(ours)
        return bool(-10 * np.log10(_parts(second)[2][0]) >= self._arrays["sinr_db"][place])

    def mend(self, number: int, blind: Streams, readings: list[Reading]) -> bool:
        """Takes from one frame's blind start the rows that it did better in. Whether it did."""
        arrays, (symbols, variance) = self._arrays, blind.left_out()
        taken: list[tuple[int, int, Packet | None]]
        if self._decoder:
            taken = [x[1:] for x in readings if not self._packets.get((number, x[2]))]
        else:
            sound = blind.active[0] & quality.is_resolved(blind.error[0], blind.points)
            lacking = ~arrays["active"][number]
            taken = [(row, row, None) for row in np.flatnonzero(sound & lacking).tolist()]
        for row, user, packet in taken:
            self._packets[number, user], self._fitting[number, user] = packet, True
            arrays["symbols"][number, user] = symbols[0, row]
            self._variance[number, user] = variance[0, row]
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
            streams = with_misfits_marked(streams, link.layout, link.sps > 1, self._fitting)
        readings = None
        if decoder:
            found = sorted(self._packets.items())
            readings = [(frame, user, user, packet) for (frame, user), packet in found if packet]
        return Located(streams, self.times * link.sps, True, tracked, readings)


def _parts(frames: UserFrames) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (n, T) symbols and variances, and each frame's mean squared error."""
    rows = np.concatenate(frames.rows.tolist()).reshape(len(frames), -1, 2)
    variance = rows[..., 1].real.copy()
    counts = np.count_nonzero(variance, axis=1)
    means = rows[..., 1].imag.sum(axis=1) / np.maximum(counts, 1)
    return rows[..., 0], variance, np.maximum(means, (counts == 0) + LEAST_ERROR)
