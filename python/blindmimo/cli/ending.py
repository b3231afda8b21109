"""A signal ends a command's recording where it is, as if there were no more."""

from contextlib import AbstractContextManager

from ..recordings.reader import AnyRecording
from ..recordings.recording import Chunk, Recording
from .signals import ending, winding_down

LIVE_SECONDS = 5.0  # to wind down: unlike a file's, a pipe's samples cannot be read again


def until_signal(recording: AnyRecording) -> AbstractContextManager[None]:
    """Inside, `next_chunk` runs out after a signal. Interrupted is raised at the block's end."""
    if isinstance(recording, Recording):
        return winding_down()
    recording.stop_when(ending)
    return winding_down(LIVE_SECONDS)


def next_chunk(recording: AnyRecording, start: int, most: int) -> Chunk | None:
    """After a signal, a pipe still gives what has arrived."""
    return None if ending() and isinstance(recording, Recording) else recording.chunk(start, most)
