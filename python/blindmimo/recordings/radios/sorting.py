"""Tells which of a radio's frames hold the antennas' signals, and what was lost between them."""

from ..heimdall import FrameHeader
from .interface import Frame

UNALIGNED_SECONDS = 10.0  # of frames that are not in step, after which they are taken as they are


class Sorter:
    """`dropped` counts the frames that were never used, though they may have held signals."""

    def __init__(self) -> None:
        self.dropped = 0
        self.takes_unaligned = False
        self._previous: FrameHeader | None = None  # on this connection
        self._was_used = self._has_begun = False
        self._lost: int | None = 0  # since the last frame that was passed on
        self._unaligned = 0.0  # seconds

    def break_off(self) -> None:
        self._previous, self._was_used = None, False

    def admit(self, frame: Frame) -> bool:
        """Whether it holds signals. Then it must be given to `passed` or `drop`."""
        header, before, was_used = frame.header, self._previous, self._was_used
        self._previous, self._was_used = header, self._is_usable(header)
        if not self._was_used:
            return False
        lost = header.lost_since(before) if before and was_used else None
        if before and was_used and lost != 0 and header.frequency == before.frequency:
            skipped = (header.count_of_frames - before.count_of_frames - 1) % 2**32
            self.dropped += (
                lost // header.snapshots if lost else skipped if 0 < skipped < 2**20 else 1
            )
        self._lose(lost if self._has_begun else 0)
        self._has_begun = True
        return True

    def passed(self, frame: Frame) -> Frame:
        lost, self._lost = self._lost, 0
        return frame._replace(lost=lost)

    def drop(self, frame: Frame) -> None:
        self.dropped += 1
        self._lose(frame.header.snapshots)

    def _lose(self, count: int | None) -> None:
        self._lost = None if count is None or self._lost is None else self._lost + count

    def _is_usable(self, header: FrameHeader) -> bool:
        if not header.is_from_antennas:
            return False
        if header.in_step:
            self._unaligned = 0.0
            return True
        self._unaligned += header.duration
        self.takes_unaligned |= self._unaligned > UNALIGNED_SECONDS
        return self._unaligned > UNALIGNED_SECONDS
