"""A signal ends a command's recording where it is, as if there were no more."""

import sys
from collections.abc import Generator
from contextlib import AbstractContextManager

from ..recordings.radios.live import LiveRecording
from ..recordings.reader import AnyRecording, Opened, untuned
from ..recordings.recording import Chunk, Recording
from .signals import ending, winding_down

LIVE_SECONDS = 5.0  # to wind down: unlike a file's, a pipe's samples cannot be read again


def until_signal(recording: AnyRecording) -> AbstractContextManager[None]:
    """Inside, `next_chunk` runs out after a signal. Interrupted is raised at the block's end."""
    if isinstance(opened := untuned(recording), Recording):
        return winding_down()
    opened.stop_when(ending)
    return winding_down(LIVE_SECONDS)


def next_chunk(recording: AnyRecording, start: int, most: int) -> Chunk | None:
    """After a signal, a pipe still gives what has arrived."""
    if ending() and isinstance(untuned(recording), Recording):
        return None
    return recording.chunk(start, most)


def is_usual_end(recording: AnyRecording, error: BaseException) -> bool:
    """A signal is how a radio's stream is ended, so the results are then shown in full."""
    return isinstance(error, KeyboardInterrupt) and isinstance(untuned(recording), LiveRecording)


def chunks_of(
    recording: Opened, size: int, most: int | None = None
) -> Generator[Chunk, None, None]:
    """Up to `most` snapshots in all."""
    done, stop = 0, most or sys.maxsize
    while done < stop and (chunk := next_chunk(recording, done, min(size, stop - done))):
        done += chunk.count
        yield chunk
