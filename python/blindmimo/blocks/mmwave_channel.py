"""The block that carries K users' signals to M antennas."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..limits import SAMPLE_BYTES
from ..link import sps_for
from .shell import Pace, Shell, batch_frames, vectors
from .simulation import make_channel
from .timeline import checked_rate


class mmwave_channel(Shell):
    """Takes K-vectors and puts out M-vectors: fading, noise and a radio's impairments.

    The keywords are those of `channels.simulator.Channel` and the fields of `Impairments`.
    `matrices` may also name a .npy, .npz or .mat file, and `variable` the matrix in it. A file of
    paths needs `sample_rate`. Tags pass through.
    """

    def __init__(
        self,
        array: Sequence[int] | int,
        users: int,
        frame_len: int | None = None,
        *,
        sps: float = 1,
        symbol_rate: float = 0.0,
        **channel_options: Any,
    ) -> None:
        sps = sps_for(sps, symbol_rate, channel_options.get("sample_rate"))
        self._make_channel = functools.partial(
            make_channel, array, users, frame_len, sps=sps, **channel_options
        )
        self._channel = channel = self._make_channel()
        self._used = False
        self._skipped = channel.impairments.start
        antennas = channel.antennas
        super().__init__("mmwave_channel", [vectors(channel.users)], [vectors(antennas)])
        self._span = math.ceil(channel.timebase.span)
        self._pace = Pace(batch_frames(self._span * antennas * SAMPLE_BYTES))
        self.set_sample_rate(checked_rate(channel_options.get("sample_rate")))
        self.set_frame(self._span, self._span)
        self.hold_input(self._span)
        self.hold_output(0, self._pace.batch * self._span)

    def set_snr_db(self, snr_db: float) -> None:
        """Changes the noise, also while the flowgraph runs."""
        self._channel.snr_db = snr_db
        self._make_channel.keywords["snr_db"] = snr_db

    def on_start(self) -> None:
        if self._used:  # the input starts anew, on a frame
            self._channel = self._make_channel()
        self._used = True

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        with self._pace.take(-(-len(inputs[0]) // self._span)) as frames:
            samples = inputs[0][: frames * self._span]
            last = self.is_last(0, len(samples))
            for tag in self.tags_from(self.nitems_read(0), len(samples)):
                if tag.offset >= self._skipped:
                    self.add_item_tag(0, tag.offset - self._skipped, tag.key, tag.value, tag.srcid)
            self.emit(0, self._channel.push(samples))
            self.consume(0, len(samples))
        if last:
            self.emit(0, self._channel.flush())
            self.finish()
