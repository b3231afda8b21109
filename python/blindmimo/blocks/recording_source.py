"""The block that plays a recording."""

import os
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pmt

from ..antennas.arrays import array_shape
from ..errors import InputError
from ..limits import SAMPLE_BYTES
from ..recordings.pipes import POLL_SECONDS, NothingYet
from ..recordings.reader import AnyRecording, open_pipes, open_recording
from ..recordings.recording import Chunk, Recording
from .shell import Shell, native, vectors
from .timeline import checked_rate

Path = str | os.PathLike[str]
CHUNK_BYTES = 2**22  # still in the cache when it is copied to the output

_sources: "weakref.WeakSet[recording_source]" = weakref.WeakSet()


class recording_source(Shell):
    """Puts out the snapshots of a recording, in any form that `blindmimo detect` reads.

    `paths` is one file, or one for each antenna; or named pipes, or "-" for standard input.
    `array` is checked against the recording, and needed only for one raw file; `datatype`, a SigMF
    name, only for raw files. Without `array`, pipes are awaited here, and not once the flowgraph
    runs. `variable` names the matrix in a .mat or .npz file. `swap_iq` exchanges I and Q. `verify`
    compares checksums first. Each stretch opens with `rx_time`, `rx_rate` and `rx_freq` tags where
    those are known, and after a gap with `gap`. A retune gets `rx_freq`. `centre` replaces the
    recording's centre frequency. `join` says whether the files follow each other in time.
    """

    def __init__(
        self,
        paths: Path | Sequence[Path],
        array: Sequence[int] | int | None = None,
        *,
        datatype: str = "",
        sample_rate: float = 0.0,
        variable: str = "",
        ignore_times: bool = False,
        swap_iq: bool = False,
        verify: bool = True,
        repeat: bool = False,
        centre: float = 0.0,
        join: bool | None = None,
    ) -> None:
        paths = paths if isinstance(paths, str | os.PathLike) else list(paths)
        antennas = None if array is None else int(np.prod(array_shape(array)))
        self._messages: list[str] = []  # for the log
        pipes = open_pipes(paths, self._messages.append)
        if pipes and repeat:
            raise InputError("A pipe is read once. Turn repeat off, or save it to a file.")
        self._open = partial(
            open_recording,
            pipes or paths,
            datatype=datatype or None,
            antennas=antennas,
            sample_rate=checked_rate(sample_rate) or None,
            variable=variable or None,
            ignore_times=ignore_times,
            swap_iq=swap_iq,
            centre=centre or None,
            join=join,
        )
        self._recording: AnyRecording | None = None
        if pipes and antennas:  # their writer may start only with the flowgraph
            self._files = [pipe.path for pipe in pipes.members]
        else:
            self._recording = self._open()
            self._files, antennas = self._recording.files, self._recording.antennas
        if pipes:
            pipes.patience = POLL_SECONDS  # a flowgraph stops only between steps
        super().__init__("recording_source", [], [vectors(antennas)])
        if verify and isinstance(self._recording, Recording):
            self._messages += self._recording.verify()
        self._logged: set[str] = set()
        self._log()
        self._size = max(CHUNK_BYTES // (antennas * SAMPLE_BYTES), 1)
        self.hold_output(0, self._size)
        self._repeat, self._again = repeat, False
        self._played = 0
        self._frequency: float | None = None
        _sources.add(self)

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        with suppress(NothingYet):
            self._recording = self._recording or self._open()
            self._play(self._recording)
        self._log()

    def _play(self, recording: AnyRecording) -> None:
        if self._repeat and self._played == recording.snapshots:
            self._played, self._again = 0, True
        chunk = recording.chunk(self._played, self._size)
        if chunk is None:
            self.finish()
            return
        for key, value in self._tags(chunk, recording.sample_rate).items():
            self.add_item_tag(0, self.next_offset(0), pmt.intern(key), value, self.alias_pmt())
        self.emit(0, chunk.samples)
        self._played, self._frequency = self._played + chunk.count, chunk.frequency

    def _tags(self, chunk: Chunk, rate: float | None) -> dict[str, Any]:
        """Those of a chunk's first snapshot. Starting over is a gap of unknown size."""
        lost = None if self._again and not chunk.start else chunk.lost
        opens, tags = lost != 0 or not chunk.start, {}
        if opens and chunk.time is not None and chunk.time >= 0:
            seconds, fraction = divmod(chunk.time, 1)
            time = pmt.from_uint64(int(seconds)), pmt.from_double(float(fraction))
            tags["rx_time"] = pmt.make_tuple(*time)
        if opens and rate:
            tags["rx_rate"] = pmt.from_double(rate)
        if chunk.frequency is not None and (opens or chunk.frequency != self._frequency):
            tags["rx_freq"] = pmt.from_double(chunk.frequency)
        if lost != 0:
            tags["gap"] = pmt.from_long(native.UNKNOWN_LOSS if lost is None else lost)
        return tags

    def _log(self) -> None:
        """Each warning once. A pipe's come as it is read."""
        messages = self._messages
        if recording := self._recording:
            found = [misreading.message for misreading in recording.misreadings]
            messages = [*recording.warnings, *found, *messages]
        for message in messages:
            if message not in self._logged:
                self._logged.add(message)
                self.logger.warn(message)


def files_played_beside(block: Shell) -> list[str]:
    """The files of samples that are played in the running flowgraph that holds `block`."""
    beside = [source for source in list(_sources) if source.flowgraph is block.flowgraph]
    return [file for source in beside for file in source._files]
