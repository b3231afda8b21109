"""What `--plot` shows, gathered in bounded memory from a recording of any length."""

import numpy as np

from ...link import Link
from .feeding import Step

MAX_BINS = 600  # of time: at least half as many are used, about one for every pixel or two
LOAD_FRAMES = 128  # the least in a bin of the load: the synchroniser works in bursts
CLOUD_SYMBOLS = 4000  # of each user: enough to show the outliers of 64-QAM
MIN_ERROR = 1e-14  # single precision's


class _Bins:
    """Sums over equal stretches of a recording. They double in width as it grows."""

    def __init__(self, width: int, *shape: int) -> None:
        self.width, self.sums = width, np.zeros((MAX_BINS, *shape))

    def cover(self, snapshots: int) -> None:
        while snapshots >= MAX_BINS * self.width:
            joined = self.sums[::2] + self.sums[1::2]
            self.width, self.sums = 2 * self.width, np.concatenate([joined, np.zeros_like(joined)])

    def up_to(self, snapshots: int) -> tuple[np.ndarray, np.ndarray]:
        """The edges and the sums. The last bin takes in what is left over."""
        firsts = np.arange(max(1, snapshots // self.width))
        return np.append(self.width * firsts, snapshots), np.add.reduceat(self.sums, firsts)


class History:
    """Sums over bins of the recording, a sample of the symbols, and one channel."""

    def __init__(self, link: Link) -> None:
        layout, self.span = link.layout, link.frame_snapshots
        self.runs: list[list[float]] = []  # [start, stop] of each stretch of frames
        self.clouds = [np.empty(0, np.complex64)] * layout.users
        self.channel: np.ndarray | None = None  # (M, K), of the last frame with the most users
        # Of OFDM: the subcarriers' numbers. A single carrier has none.
        self.subcarriers = link.ofdm.numbers[link.ofdm.used] if link.is_ofdm else None
        self._errors = np.zeros((layout.users, layout.frame_len))  # power, summed over frames
        self._quality = _Bins(self.span, 2, layout.users)  # active frames, and their SINR in dB
        self._seconds = _Bins(LOAD_FRAMES * self.span)
        self.grants, self._most, self._read = link.allocations()[0].grants, 0, 0
        self._strides, self._seen = [1] * layout.users, [0] * layout.users

    def sinr_db(self) -> tuple[np.ndarray, np.ndarray]:
        """The bins' edges, and each user's mean in each bin: NaN where it was not found."""
        edges, sums = self._quality.up_to(self._read)
        return edges, sums[:, 1] / np.where(sums[:, 0], sums[:, 0], np.nan)

    def errors_db(self) -> np.ndarray:
        """(K, subcarriers): the mean power of the distance from the nearest point, or NaN."""
        assert self.subcarriers is not None
        width = len(self.subcarriers)
        counts = [np.bincount(each.data_at % width, minlength=width) for each in self.grants]
        counts = self._quality.sums[:, 0].sum(axis=0)[:, None] * counts
        means = self._errors.reshape(len(counts), -1, width).sum(axis=1)
        means /= np.where(counts, counts, np.nan)
        return 10 * np.log10(np.maximum(means, MIN_ERROR))

    def seconds(self) -> tuple[np.ndarray, np.ndarray]:
        """The bins' edges, and the time that the receiver took in each."""
        return self._seconds.up_to(self._read)

    def add(self, step: Step) -> None:
        self._quality.cover(step.snapshots)
        self._seconds.cover(step.snapshots)
        edges = self._seconds.width * np.arange(MAX_BINS + 1)
        spent_on = [min(self._read, step.snapshots - 1), step.snapshots]
        self._seconds.sums += np.diff(np.interp(edges, spent_on, [0, step.seconds]))
        self._read = step.snapshots
        for batch in step.batches:
            found = batch.detection
            middles = np.clip(batch.starts + self.span / 2, 0, self._read)
            quality = np.stack([found.active, found.sinr_db * found.active], axis=1)
            np.add.at(self._quality.sums, (middles // self._quality.width).astype(int), quality)
            for start in batch.starts:
                if not self.runs or start - self.runs[-1][1] > self.span / 2:
                    self.runs.append([start, start])
                self.runs[-1][1] = start + self.span
            counts = found.active.sum(axis=1)
            if counts.max() >= max(self._most, 1):
                self._most = counts.max()
                self.channel = found.channel[np.flatnonzero(counts == self._most)[-1]].copy()
            for user, grant in enumerate(self.grants):
                data = found.symbols[found.active[:, user], user][:, grant.data_at]
                self._sample(user, data.ravel())
                if self.subcarriers is not None:
                    apart = data - grant.points.nearest(data)
                    self._errors[user, grant.data_at] += np.square(abs(apart)).sum(axis=0)

    def _sample(self, user: int, symbols: np.ndarray) -> None:
        """Keeps every n-th symbol of the user, and doubles n whenever that gives too many."""
        stride = self._strides[user]
        cloud = np.concatenate([self.clouds[user], symbols[-self._seen[user] % stride :: stride]])
        while len(cloud) > CLOUD_SYMBOLS:
            cloud, stride = cloud[::2], 2 * stride
        self.clouds[user], self._strides[user] = cloud.copy(), stride
        self._seen[user] += len(symbols)
