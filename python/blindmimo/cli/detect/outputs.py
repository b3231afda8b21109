"""The files that grow while `detect` runs: the symbols, and each user's bytes."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ...link import Link
from ...recordings.reader import AnyRecording
from ...recordings.received import UserFiles
from ...recordings.writer import SigmfWriter
from .feeding import Step

# A frame that starts further than this, in symbols, from the end of the one before it opens a
# new capture. Clock drift and timing jitter stay far below it. OFDM may move by its prefix.
SLIP_SYMBOLS = 0.5
SLIP_SHARE = 1e-3  # of a frame, for long frames: twenty times the largest clock error


class SymbolFile:
    """Whole frames only. A SigMF capture gives the place, time and tuning of each run of them."""

    def __init__(self, folder: Path, recording: AnyRecording, link: Link) -> None:
        self._recording, self._span = recording, link.frame_span
        self._symbol_snapshots = link.symbol_snapshots
        ofdm = link.is_ofdm
        jitter = link.prefix * link.oversampling if ofdm else SLIP_SYMBOLS * link.sps
        self._slip = max(jitter, SLIP_SHARE * self._span)
        self._known = 0  # the recording's snapshots when its gaps were last looked up
        self._gaps = self._retunes = np.empty(0)
        self._latest = -np.inf  # the start of the last frame written
        self._tuning = 0  # of that frame
        self._writer = SigmfWriter(
            folder / "symbols",
            link.users,
            sample_rate=recording.sample_rate and recording.sample_rate / link.symbol_snapshots,
            settings=link.symbol_settings(),
            description="Equalised symbols, one channel a user",
            force=True,
        )

    def add(self, step: Step) -> None:
        recording = self._recording
        if step.batches and self._known != recording.snapshots:  # a radio's gaps come as it is read
            self._known = recording.snapshots
            self._gaps = np.array([segment.start for segment in recording.segments[1:]])
            self._retunes = np.array([tuning.start for tuning in recording.tunings[1:]])
        for batch in step.batches:
            symbols = batch.detection.symbols.swapaxes(1, 2)
            tunings = np.searchsorted(self._retunes, np.rint(batch.starts), "right")
            retuned, self._tuning = np.diff(tunings, prepend=self._tuning) != 0, tunings[-1]
            firsts = np.flatnonzero(self._breaks(batch.starts) | retuned)
            continued, *runs = np.split(symbols, firsts)
            self._writer.write(continued.reshape(-1, self._writer.channels))
            for first, run in zip(firsts, runs, strict=True):
                position, time = self._recording.locate(max(0, round(batch.starts[first])))
                frequency = self._recording.tunings[tunings[first]].frequency
                self._writer.capture(round(position / self._symbol_snapshots), time, frequency)
                self._writer.write(run.reshape(-1, self._writer.channels))

    def _breaks(self, starts: np.ndarray) -> np.ndarray:
        """Which frames do not follow straight on the one before."""
        starts, self._latest = np.insert(starts, 0, self._latest), starts[-1]
        slipped = abs(np.diff(starts) - self._span) > self._slip
        crossed = np.diff(np.searchsorted(self._gaps, np.rint(starts), "right")) > 0
        return slipped | crossed

    def close(self) -> None:
        self._writer.close()


class PacketFiles:
    """The files of each user from whom a packet has come."""

    def __init__(self, folder: Path) -> None:
        self.users: dict[int, UserFiles] = {}
        self._folder = folder

    def add(self, step: Step) -> None:
        packets = defaultdict(list)
        for batch in step.batches:
            for delivery in batch.packets:
                packets[delivery.user].append((delivery.packet, delivery.round))
        for user, own in packets.items():
            if user not in self.users:
                self.users[user] = UserFiles(self._folder, user)
            self.users[user].add(own)

    def close(self) -> None:
        for files in self.users.values():
            files.close()
