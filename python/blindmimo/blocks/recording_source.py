"""The block that plays a recording."""

import os
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..channels.arrays import array_shape
from ..limits import SAMPLE_BYTES
from ..recordings.reader import open_recording
from ..recordings.recording import Recording
from .faults import flowgraph_of, holds
from .shell import Shell, native, vectors
from .timeline import checked_rate

Path = str | os.PathLike[str]
CHUNK_BYTES = 2**22  # still in the cache when it is copied to the output

_sources: "weakref.WeakSet[recording_source]" = weakref.WeakSet()


class recording_source(Shell):
    """Puts out the snapshots of a recording, in any form that `blindmimo detect` reads.

    `paths` is one file, or one for each antenna. `array` is checked against the recording, and
    needed only for one raw file; `datatype`, a SigMF name, only for raw files. `variable` names
    the matrix in a .mat or .npz file. `verify` compares checksums first. Each stretch opens with
    `rx_time`, `rx_rate` and `rx_freq` tags where those are known, and after a gap with `gap`.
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
        verify: bool = True,
        repeat: bool = False,
    ) -> None:
        self._recording = recording = open_recording(
            paths if isinstance(paths, str | os.PathLike) else list(paths),
            datatype=datatype or None,
            antennas=None if array is None else int(np.prod(array_shape(array))),
            sample_rate=checked_rate(sample_rate) or None,
            variable=variable or None,
            ignore_times=ignore_times,
        )
        super().__init__("recording_source", [], [vectors(recording.antennas)])
        for warning in [*recording.warnings, *(recording.verify() if verify else ())]:
            self.logger.warn(warning)
        size = max(CHUNK_BYTES // (recording.antennas * SAMPLE_BYTES), 1)
        self.hold_output(0, size)
        self._chunks = _play(recording, size, repeat)
        _sources.add(self)

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        played = next(self._chunks, None)
        if played is None:
            self.finish()
            return
        samples, tags = played
        for key, value in tags.items():
            self.add_item_tag(0, self.next_offset(0), pmt.intern(key), value, self.alias_pmt())
        self.emit(0, samples)


def files_played_beside(block: gr.basic_block) -> list[str]:
    """The files of samples that are played in the running flowgraph that holds `block`."""
    flowgraph = flowgraph_of(block)
    beside = [source for source in list(_sources) if flowgraph and holds(flowgraph, source)]
    return [file for source in beside for file in source._recording.files]


def _play(
    recording: Recording, size: int, repeat: bool
) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """Each chunk's snapshots, and the tags of the first. Starting over is a gap of unknown size."""
    openings = {segment.start for segment in recording.segments}
    again = False
    while repeat or not again:
        for chunk in recording.chunks(size):
            tags = {}
            if chunk.start in openings:
                if chunk.time is not None and chunk.time >= 0:
                    seconds, fraction = divmod(chunk.time, 1)
                    time = pmt.from_uint64(int(seconds)), pmt.from_double(float(fraction))
                    tags["rx_time"] = pmt.make_tuple(*time)
                if recording.sample_rate:
                    tags["rx_rate"] = pmt.from_double(recording.sample_rate)
                if recording.frequency is not None:
                    tags["rx_freq"] = pmt.from_double(recording.frequency)
                if chunk.start or again:
                    lost = chunk.lost if chunk.start else None
                    tags["gap"] = pmt.from_long(native.UNKNOWN_LOSS if lost is None else lost)
            yield chunk.samples, tags
        again = True
