"""The block that makes the users' frames, from random data or from their bytes."""

import sys
from collections.abc import Sequence

import numpy as np

from ..errors import whole_number
from ..frames.transmitter import Transmitter
from ..limits import SAMPLE_BYTES
from ..link import Link
from .shell import Pace, Shell, batch_frames, vectors
from .simulation import sent_frames


class transmitter(Shell):
    """Puts out K-vectors for all users, or a plain stream for the one `user` of a radio.

    Output 0 has the waveform's samples, and the optional output 1 the symbols. With `packets`
    there is an input of bytes for each user. A frame waits for a full packet from each; a user
    whose input ends sends the rest and falls silent, and the block ends when all have. Otherwise
    the data is random. `frames` is the most to send; 0 sets no limit.
    """

    def __init__(
        self,
        users: int,
        frame_len: int | None = None,
        modulation: str = "qpsk",
        *,
        header: bool = True,
        user: int | None = None,
        packets: bool = False,
        code: str = "none",
        rate: str = "1/2",
        frames: int = 0,
        sps: int = 1,
        rolloff: float = 0.35,
        waveform: str = "carrier",
        fft: int = 256,
        prefix: int = 18,
        subcarriers: int = 192,
        skip: Sequence[int] = (),
        symbols: int = 14,
        seed: int = 0,
    ) -> None:
        link = Link.of(locals())
        users, frame_len = link.users, link.frame_len
        self._core = Transmitter(**link.sender_settings(), user=user, seed=seed)
        self._frames = whole_number("frames", frames or 0, 0) or sys.maxsize
        self._sent = 0
        self._flushed = False
        senders = list(range(users)) if user is None else [user]
        self._senders = senders if packets else []  # the user at each input
        self._open = set(self._senders)
        self._stopped_at = [0] * len(self._senders)
        columns = vectors(len(senders))
        super().__init__("transmitter", [np.uint8] * len(self._senders), [columns, columns])
        frame_bytes = frame_len * len(senders) * SAMPLE_BYTES
        self._pace = Pace(batch_frames(link.frame_snapshots * len(senders) * SAMPLE_BYTES))
        self.set_frame(0, link.frame_snapshots, frame_len)
        self.hold_output(1, sent_frames(frame_bytes) * frame_len)
        if link.frame_snapshots == frame_len:  # these are the sent symbols too
            self.hold_output(0, sent_frames(frame_bytes) * frame_len)

    def on_start(self) -> None:
        if self._flushed:
            self.finish()
            return
        for port, user in enumerate(self._senders):
            passed = self.nitems_read(port) - self._stopped_at[port]  # to another reader
            count = max(passed, self.lost_bytes[port] if self.lost_bytes else 0)
            if count > 0 and user in self._open:
                self._core.skip(count, user)
                self.logger.warn(f"Missed at least {count} of user {user}'s bytes: a hole is left.")

    def on_stop(self) -> None:
        self._stopped_at = [self.nitems_read(port) for port in range(len(self._senders))]

    def needs(self, port: int) -> int:
        user = self._senders[port]
        return int(user in self._open and self._core.queued(user) < self._core.capacity)

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        core = self._core
        self._read(inputs, (self._pace.batch + 1) * core.capacity)
        with self._pace.take(min(core.ready, self._frames - self._sent)) as count:
            if count:
                symbols = core.frames(count)
                self.emit(0, core.shape(symbols))
                self.emit(1, symbols)
                self._sent += count
        if self._sent == self._frames or (self._senders and core.done):
            self.emit(0, core.flush())
            self._flushed = True
            self.finish()

    def _read(self, inputs: Sequence[np.ndarray], enough: int) -> None:
        """Tops up each user's queue to `enough` bytes."""
        for port, user in enumerate(self._senders):
            if user in self._open:
                data = inputs[port][: max(enough - self._core.queued(user), 0)]
                self._core.write(data.tobytes(), user)
                # Ending behind the full packets makes the frames the same whenever the end is seen.
                if self.is_last(port, len(data)) and self._core.queued(user) < self._core.capacity:
                    self._core.end(user)
                    self._open.remove(user)
                self.consume(port, len(data))
