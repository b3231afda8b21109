"""The block that makes the users' frames, from random data or from their bytes."""

import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..coding.packets import Packet
from ..errors import InputError, whole_number
from ..limits import SAMPLE_BYTES
from ..link import Link, sps_for
from ..transmission import Transmitter
from .messages import kind_of
from .relay import Relay
from .shell import Pace, Shell, batch_frames, vectors
from .simulation import sent_frames

PDUS = pmt.intern("pdus")
PDU_KEYS = [pmt.intern(key) for key in ("user", "last", "offset")]
START_KEY, END_KEY = pmt.intern("tx_sob"), pmt.intern("tx_eob")
# Long enough for a file's source to start on a busy machine, so that its frames never differ.
PATIENCE_SECONDS = 0.5
POLL_SECONDS = 0.002


class transmitter(Shell):
    """Puts out K-vectors for all users, or a plain stream for the one `user` of a radio.

    Output 0 has the waveform's samples, and the optional output 1 the symbols. With `packets`
    there is an input of bytes for each user. A user whose input ends sends the rest and falls
    silent, and the block ends when all have. With `pdus` the bytes come as messages instead, and go
    out as bursts. Otherwise the data is random. `frames` is the most to send; 0 sets no limit.
    """

    def __init__(
        self,
        users: int | None = None,
        frame_len: int | None = None,
        modulation: str = "qpsk",
        *,
        header: bool = True,
        user: int | None = None,
        packets: bool = False,
        pdus: bool = False,
        code: str = "none",
        rate: str = "1/2",
        frames: int = 0,
        asynchronous: bool = False,
        sps: float = 1,
        symbol_rate: float = 0.0,
        sample_rate: float = 0.0,
        rolloff: float = 0.35,
        waveform: str = "carrier",
        fft: int = 256,
        prefix: int = 18,
        subcarriers: int = 192,
        skip: Sequence[int] = (),
        symbols: int = 14,
        subcarrier_spacing: float = 0.0,
        grants: Any = None,
        centre: float = 0.0,
        seed: int = 0,
    ) -> None:
        sps, packets = sps_for(sps, symbol_rate, sample_rate), packets or pdus
        link = Link.of(locals())
        users, frame_len = link.users, link.frame_len
        self._core = Transmitter(**link.sender_settings(), user=user, seed=seed)
        self._frames = whole_number("frames", frames or 0, 0) or sys.maxsize
        self._sent = 0
        self._flushed = False
        senders = list(range(users)) if user is None else [user]
        self._senders = senders if packets and not pdus else []  # the user at each input
        self._columns, self._pdus, self._bursting = senders, pdus, False
        self._slow: set[int] = set()
        self._waiting_since: float | None = None
        self._last_input, self._in_bursts = 0.0, pdus or packets and link.asynchronous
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
        self._relay = Relay(self._core, self.warn_once)
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, self.on_pdu)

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

    def on_resume(self) -> None:
        self._last_input, self._waiting_since = time.monotonic(), None

    def on_stop(self) -> None:
        self._stopped_at = [self.nitems_read(port) for port in range(len(self._senders))]

    def on_pdu(self, message: Any) -> None:
        self.guarded(self._queue, message)

    def needs(self, port: int) -> int:
        """The scheduler cannot wait for one of several inputs, or for a time. `step` polls."""
        alone = self._open == {self._senders[port]}
        waits = any(map(self._core.ready_for, self._senders)) or self._holds_back()
        return int(alone and not waits)

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        core = self._core
        self._read(inputs, (self._pace.batch + 1) * core.capacity)
        # The news that their source has ended can overtake the last messages.
        while not self.empty_p(PDUS):
            self._queue(self.delete_head_nowait(PDUS))
        idle = self._pdus or time.monotonic() - self._last_input > PATIENCE_SECONDS
        if idle and self._in_bursts:
            for user in self._open:
                core.send(b"", user)
        with self._pace.take(min(self._ready(), self._frames - self._sent)) as count:
            if count:
                self._send(count)
        ended = self._sent == self._frames or core.capacity and core.done
        if self._bursting and (ended or idle and not self._ready()):
            self._end_burst()
        elif ended and not self._in_bursts:
            self.emit(0, core.flush())
        if ended:
            self._flushed = True
            self.finish()
        elif not count and (self._in_bursts or len(self._open) > 1 or self._waiting_since):
            time.sleep(POLL_SECONDS)

    def _holds_back(self) -> bool:
        """Whether something must go out even if no more input comes."""
        return self._bursting or self._in_bursts and any(map(self._core.queued, self._senders))

    def _ready(self) -> int:
        """How many frames to make. A user who has kept the others waiting is left behind."""
        core = self._core
        if not core.capacity:
            return core.ready
        counts = {user: core.ready_for(user) for user in self._columns}
        most = max(counts.values())
        self._slow -= {user for user in self._slow if counts[user] >= self._pace.batch}
        if most and (late := {user for user in self._open - self._slow if not counts[user]}):
            self._waiting_since = self._waiting_since or time.monotonic()
            if time.monotonic() - self._waiting_since < PATIENCE_SECONDS:
                return 0
            self._slow |= late
        self._waiting_since = None
        return min((counts[user] for user in self._open - self._slow), default=most)

    def _send(self, count: int) -> None:
        core, length = self._core, self._core.layout.frame_len
        packets = [core.ready_for(user) for user in self._columns] if self._pdus else []
        symbols = core.frames(count)
        for column, own in enumerate(packets):  # between its bursts a user is silent
            symbols[own * length :, column] = 0
        if self._in_bursts and not self._bursting:
            self.add_item_tag(0, self.next_offset(0), START_KEY, pmt.PMT_T)
            self._bursting = True
        self.emit(0, core.shape(symbols))
        self.emit(1, symbols)
        self._sent += count

    def _end_burst(self) -> None:
        self.emit(0, self._core.flush())
        self.add_item_tag(0, self.next_offset(0) - 1, END_KEY, pmt.PMT_T)
        self._bursting = False

    def _queue(self, message: Any) -> None:
        if self.passes_over(message):
            return
        if not self._pdus:
            raise InputError("The transmitter got a PDU, but takes none. Turn pdus on.")
        if not pmt.is_pdu(message) or not pmt.is_u8vector(pmt.cdr(message)):
            raise InputError("The transmitter got a message that is no PDU of bytes.")
        named, last, offset = (pmt.dict_ref(pmt.car(message), key, pmt.PMT_NIL) for key in PDU_KEYS)
        own = len(self._columns) == 1 or pmt.is_null(named)
        user = self._columns[0] if own else whole_number("a PDU's user", pmt.to_python(named), 0)
        payload, ends = bytes(pmt.u8vector_elements(pmt.cdr(message))), pmt.eq(last, pmt.PMT_T)
        if kind_of(message) == "packets":
            place = whole_number("a PDU's offset", pmt.to_python(offset), 0)
            self._relay.send(Packet(payload, place, ends), pmt.to_python(named), user)
            return
        self._core.send(payload, user)
        if ends:
            self._core.end(user)

    def _read(self, inputs: Sequence[np.ndarray], enough: int) -> None:
        """Tops up each user's queue to `enough` bytes."""
        for port, user in enumerate(self._senders):
            if user in self._open:
                data = inputs[port][: max(enough - self._core.queued(user), 0)]
                self._core.write(data.tobytes(), user)
                if len(data):
                    self._last_input = time.monotonic()
                # Ending behind the full packets makes the frames the same whenever the end is seen.
                if self.is_last(port, len(data)) and self._core.queued(user) < self._core.capacity:
                    self._core.end(user)
                    self._open.remove(user)
                self.consume(port, len(data))
