"""The block that plays a recording."""

import os
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ..antennas.arrays import array_shape
from ..errors import InputError
from ..recordings.pipes import POLL_SECONDS, NothingYet
from ..recordings.reader import Opened, open_pipes, open_recording, radio_address
from ..recordings.recording import Recording
from .player import Player
from .shell import Shell
from .timeline import checked_rate

Path = str | os.PathLike[str]

_sources: "weakref.WeakSet[recording_source]" = weakref.WeakSet()


class recording_source(Player):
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
        if address := radio_address(paths):
            raise InputError(f"{address} is a radio. Use the Radio Source block for it.")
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
        self._recording: Opened | None = None
        if pipes and antennas:  # their writer may start only with the flowgraph
            self._files = [pipe.path for pipe in pipes.members]
        else:
            self._recording = self._open()
            self._files, antennas = self._recording.files, self._recording.antennas
        if pipes:
            pipes.patience = POLL_SECONDS  # a flowgraph stops only between steps
        super().__init__("recording_source", antennas)
        if verify and isinstance(self._recording, Recording):
            self._messages += self._recording.verify()
        self._log()
        self._repeat = repeat
        _sources.add(self)

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        with suppress(NothingYet):
            self._recording = self._recording or self._open()
            self._play(self._recording)
        self._log()

    def _play(self, recording: Opened) -> None:
        if self._repeat and self._played == recording.snapshots:
            self._played, self._again = 0, True
        chunk = recording.chunk(self._played, self._size)
        if chunk is None:
            self.finish()
            return
        self._put_out(chunk, recording.sample_rate)

    def _log(self) -> None:
        """A pipe's warnings come as it is read."""
        if self._recording:
            self._log_faults(self._recording)
        for message in self._messages:
            self.warn_once(message)


def files_played_beside(block: Shell) -> list[str]:
    """The files of samples that are played in the running flowgraph that holds `block`."""
    beside = [source for source in list(_sources) if source.flowgraph is block.flowgraph]
    return [file for source in beside for file in source._files]
