"""The block that simulates the users and the channel together."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..channels.impairments import with_own_clocks
from ..errors import whole_number
from ..limits import SAMPLE_BYTES
from ..link import Link, sps_for
from ..transmission import Transmitter
from .shell import Pace, Shell, batch_frames, vectors
from .simulation import make_channel, sent_frames


class mmwave_source(Shell):
    """`transmitter` with random data and `mmwave_channel` in one, with the keywords of both.

    Output 0 has the snapshots, M-vectors. Output 1, which is optional, has the K-vectors that were
    sent in each whole frame: zeros for a silent user. `frames` is how many to send; 0 is endless.
    """

    def __init__(
        self,
        array: Sequence[int] | int,
        users: int,
        frame_len: int | None = None,
        modulation: str = "qpsk",
        *,
        header: bool = True,
        frames: int = 0,
        asynchronous: bool = False,
        sps: float = 1,
        symbol_rate: float = 0.0,
        rolloff: float = 0.35,
        waveform: str = "carrier",
        fft: int = 256,
        prefix: int = 18,
        subcarriers: int = 192,
        skip: Sequence[int] = (),
        symbols: int = 14,
        subcarrier_spacing: float = 0.0,
        seed: int = 0,
        **channel_options: Any,
    ) -> None:
        sample_rate = channel_options.get("sample_rate")
        sps = sps_for(sps, symbol_rate, sample_rate)
        link = Link.of_sender(locals())
        users, frame_len = link.users, link.frame_len
        self._transmitter = Transmitter(**link.sender_settings(), seed=seed)
        channel_options |= link.waveform_settings()
        if asynchronous:
            channel_options = {"fading_frames": 0} | with_own_clocks(channel_options, frame_len)
        self._channel = make_channel(array, users, seed=seed, **channel_options)
        self._frames = whole_number("frames", frames or 0, 0) or sys.maxsize
        self._sent = 0
        antennas = self._channel.antennas
        super().__init__("mmwave_source", [], [vectors(antennas), vectors(users)])
        self._pace = Pace(batch_frames(link.frame_snapshots * antennas * SAMPLE_BYTES))
        self.set_frame(0, link.frame_snapshots, link.frame_len)
        self.hold_output(0, self._pace.batch * link.frame_snapshots)
        self.hold_output(1, sent_frames(frame_len * users * SAMPLE_BYTES) * frame_len)

    def set_snr_db(self, snr_db: float) -> None:
        """Changes the noise, also while the flowgraph runs."""
        self._channel.snr_db = snr_db

    def on_start(self) -> None:
        if self._sent == self._frames:
            self.finish()

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        with self._pace.take(self._frames - self._sent) as count:
            symbols = self._transmitter.frames(count)
            self.emit(0, self._channel.push(self._transmitter.shape(symbols)))
            if self.connected_outputs > 1:
                self.emit(1, self._channel.as_recorded(symbols, self._sent))
            self._sent += count
        if self._sent == self._frames:
            self.emit(0, self._channel.push(self._transmitter.flush()))
            self.emit(0, self._channel.flush())
            self.finish()
