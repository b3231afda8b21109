"""The block that writes the users' symbols to a SigMF recording."""

import math
import os
from collections.abc import Sequence

import numpy as np
import pmt

from ..errors import InputError, one_of, whole_number
from ..limits import MAX_FRAME_LEN, MAX_USERS
from ..link import WAVEFORMS, Link
from ..recordings.output import claim
from ..recordings.writer import SigmfWriter, sigmf_paths
from .recording_source import files_played_beside
from .shell import Shell, vectors
from .timeline import FREQUENCY_KEY

REMEDY = "Set overwrite, or give another name."


class symbol_sink(Shell):
    """Writes K-vectors to `name`.sigmf-data and -meta, one channel a user, in whole frames.

    The pair is valid however the flowgraph ends. Existing files are refused unless `overwrite`
    is set, and a recording that the same flowgraph plays always is. The first frame from an
    `rx_freq` tag on opens a capture with that frequency. OFDM's settings give the frame's length,
    and go into the metadata.
    """

    def __init__(
        self,
        name: str | os.PathLike[str],
        users: int,
        frame_len: int | None = None,
        *,
        waveform: str = "carrier",
        fft: int = 256,
        prefix: int = 18,
        subcarriers: int = 192,
        skip: Sequence[int] = (),
        symbols: int = 14,
        overwrite: bool = False,
    ) -> None:
        if not os.fspath(name):
            raise InputError("symbol_sink has an empty name. Give one, such as symbols.")
        self._users = users = whole_number("users", users, 1, MAX_USERS)
        self._settings = {"users": users}
        if one_of("waveform", waveform, WAVEFORMS) != "carrier":
            link = Link.of(locals() | {"header": False})
            self._settings |= link.waveform_settings()
            frame_len = link.frame_len
        self._frame_len = frame_len = whole_number("frame_len", frame_len, 1, MAX_FRAME_LEN)
        self._settings["frame_len"] = frame_len
        self._name, self._overwrite = name, overwrite
        claim(sigmf_paths(name), overwrite, remedy=REMEDY)
        super().__init__("symbol_sink", [vectors(users)], [])
        self.set_output_multiple(frame_len)  # in a sink, this sizes the buffer upstream
        self.set_max_noutput_items(frame_len)  # or the flowgraph's own limit could be too low
        self.set_frame(self._frame_len)
        self._writer: SigmfWriter | None = None
        self._frequency: float | None = None

    def on_start(self) -> None:
        if self._writer is not None:
            self._writer.reopen()
            return
        claim(sigmf_paths(self._name), self._overwrite, files_played_beside(self), REMEDY)
        self._writer = SigmfWriter(
            self._name,
            self._users,
            settings=self._settings,
            description="Symbols, one channel a user",
            force=True,
        )

    on_resume = on_start

    def on_stop(self) -> None:
        if self._writer is not None:
            self._writer.close()

    def needs(self, port: int) -> int:
        return self._frame_len

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        assert self._writer is not None
        count = len(inputs[0]) // self._frame_len * self._frame_len
        if count:
            done = 0
            for start, frequency in self._tunings(count).items():
                self._writer.write(inputs[0][done:start])
                if frequency != self._frequency:
                    self._writer.capture(None, frequency=frequency)
                done, self._frequency = start, frequency
            self._writer.write(inputs[0][done:count])
            self.consume(0, count)
        elif self.is_last(0, len(inputs[0])):
            self.finish()

    def _tunings(self, count: int) -> dict[int, float]:
        """The frequencies that the next items' tags give, by the start of their first frame."""
        tunings = {}
        found = self.get_tags_in_window(0, 0, count)
        tags = [tag for tag in found if pmt.eq(tag.key, FREQUENCY_KEY)]
        for tag in sorted(tags, key=lambda tag: tag.offset):
            frequency = pmt.to_python(tag.value) if pmt.is_number(tag.value) else None
            if isinstance(frequency, int | float) and math.isfinite(frequency):
                frames = -((self.nitems_read(0) - tag.offset) // self._frame_len)
                tunings[frames * self._frame_len] = float(frequency)
        return tunings
