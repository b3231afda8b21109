"""What `--plot` shows, gathered in bounded memory from a recording of any length."""

import numpy as np

from ...link import Link
from ...recordings.recording import Recording
from .feeding import Step

BINS = 400  # of time: about one for every pixel or two
LOAD_FRAMES = 128  # the least in a bin of the load: the synchroniser works in bursts
CLOUD_SYMBOLS = 4000  # of each user: enough to show the outliers of 64-QAM


class History:
    """Sums over equal bins of the recording, a sample of the symbols, and one channel."""

    def __init__(self, recording: Recording, link: Link) -> None:
        layout, self.span = link.layout, link.frame_snapshots
        bins = min(BINS, max(1, recording.snapshots // self.span))
        self.edges = np.linspace(0, recording.snapshots, bins + 1)
        self.active = np.zeros((bins, layout.users))
        self.sinr_db = np.zeros((bins, layout.users))  # summed over the active frames
        self.runs: list[list[float]] = []  # [start, stop] of each stretch of frames
        bins = min(BINS, max(1, recording.snapshots // (LOAD_FRAMES * self.span)))
        self.load_edges = np.linspace(0, recording.snapshots, bins + 1)
        self.seconds = np.zeros(bins)  # that the receiver took
        self.clouds = [np.empty(0, np.complex64)] * layout.users
        self.channel: np.ndarray | None = None  # (M, K), of the last frame with the most users
        self._layout, self._most, self._read = layout, 0, 0
        self._strides, self._seen = [1] * layout.users, [0] * layout.users

    def add(self, step: Step) -> None:
        spent_on = [min(self._read, step.snapshots - 1), step.snapshots]
        self.seconds += np.diff(np.interp(self.load_edges, spent_on, [0, step.seconds]))
        self._read = step.snapshots
        for batch in step.batches:
            found = batch.detection
            bins = np.searchsorted(self.edges[1:-1], batch.starts + self.span / 2)
            np.add.at(self.active, bins, found.active)
            np.add.at(self.sinr_db, bins, found.sinr_db * found.active)
            for start in batch.starts:
                if not self.runs or start - self.runs[-1][1] > self.span / 2:
                    self.runs.append([start, start])
                self.runs[-1][1] = start + self.span
            counts = found.active.sum(axis=1)
            if counts.max() >= max(self._most, 1):
                self._most = counts.max()
                self.channel = found.channel[np.flatnonzero(counts == self._most)[-1]].copy()
            for user, active in enumerate(found.active.T):
                self._sample(user, found.symbols[active, user, self._layout.header_len :].ravel())

    def _sample(self, user: int, symbols: np.ndarray) -> None:
        """Keeps every n-th symbol of the user, and doubles n whenever that gives too many."""
        stride = self._strides[user]
        cloud = np.concatenate([self.clouds[user], symbols[-self._seen[user] % stride :: stride]])
        while len(cloud) > CLOUD_SYMBOLS:
            cloud, stride = cloud[::2], 2 * stride
        self.clouds[user], self._strides[user] = cloud.copy(), stride
        self._seen[user] += len(symbols)
