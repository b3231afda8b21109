"""Decodes the streams, fits the channel to what was heard, cancels them, and decodes again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..decoding.listener import Heard, Listener
from ..frames.slots import SlotLayout
from .follower import Follower, Grid
from .growth import refit
from .slips import without_slips
from .strips import Patch
from .tracks import Tracks, around

MAX_PASSES = 8
PROGRESS = 0.93  # another pass follows if some stream's doubt has fallen to this share
MOST_DOUBT = 0.99  # `decide` takes a doubt of one for no word at all


class Loop:
    """Holds one frame's streams, and what was last heard of each."""

    def __init__(self, grid: Grid, columns: np.ndarray, listener: Listener) -> None:
        self.grid, self.listener = grid, listener
        self.columns = columns  # (N,) bool: those that the frame's symbols fill
        self.tracks = Tracks.blank(grid.used.shape, 0)
        self.heard: list[Heard | None] = []
        self.patches: list[Patch] = []  # of the last pass

    @property
    def decoded(self) -> dict[int, Heard]:
        """The streams whose CRC holds."""
        return {n: each for n, each in enumerate(self.heard) if each and each.user is not None}

    def hear(self, tracks: Tracks, stream: int) -> Heard | None:
        """Of any streams on this grid. A user who is decoded already cannot be heard again."""
        heard = self._hear(tracks[np.array([stream])])
        taken = [each.user for each in self.decoded.values()]
        return None if heard and heard.user in taken else heard

    def holding(self) -> np.ndarray:
        """(K,) whether each stream is decoded, or sits on the constellation on the whole band."""
        held = np.zeros(len(self.tracks), bool)
        if len(held):
            held = ~self.tracks.lost(self.grid.used, self.grid.points).any(axis=0)
            held[list(self.decoded)] = True
        return held

    def take(self, tracks: Tracks, heard: Sequence[Heard | None] = ()) -> None:
        """Puts new streams in place of those that are not decoded, and listens to them."""
        kept = self.decoded
        self.tracks = self.tracks[np.array(list(kept), int)] + tracks
        self.heard = [*kept.values(), *(heard or [None] * len(tracks))]
        self._listen()

    def iterate(self, followers: dict[int, Follower], to_the_end: bool = True) -> None:
        """With a follower for each strip of symbols, by its first.

        With `to_the_end`, the fit and the outputs gain from the last CRC too.
        """
        count = len(self.tracks)
        for _ in range(MAX_PASSES):
            before = self._doubts()
            self.patches = [
                Patch(first, window, np.arange(count), np.ones(count))
                for first, follower in followers.items()
                for window in refit(follower)
            ]
            self._listen()
            if len(self.decoded) == count and not to_the_end:
                return
            if not (self._doubts() < PROGRESS * before).any():
                return

    def _doubts(self) -> np.ndarray:
        return np.array([each.doubt.mean() if each else 1 for each in self.heard])

    def _listen(self) -> None:
        """A stream that the decoder cannot help goes on by its own decisions."""
        tracks, columns = self.tracks, self.columns
        used = self.grid.used[:, columns]
        for stream in range(len(tracks)):
            if stream not in self.decoded:
                self.heard[stream] = self.hear(tracks, stream)
            tracks.given_mean[..., stream], tracks.given_doubt[..., stream] = 0, 1
            if heard := self.heard[stream]:
                mean, doubt = heard.mean.reshape(used.shape) * used, heard.doubt.reshape(used.shape)
                own = slice(None), columns, stream
                tracks.mean[own] = tracks.given_mean[own] = mean
                tracks.doubt[own] = doubt * (mean != 0)
                tracks.given_doubt[own] = np.where(mean != 0, np.minimum(doubt, MOST_DOUBT), 1)

    def _hear(self, one: Tracks) -> Heard | None:
        layout, columns = self.listener.layout, self.columns
        symbols = one.outputs[:, columns, 0]
        variance = one.variance[:, columns, 0] * self.grid.used[:, columns]
        heard = self.listener.hear(symbols.ravel(), variance.ravel())
        if heard and heard.user is not None or not isinstance(layout, SlotLayout):
            return heard
        error = around(one.variance * one.misfit)[columns, 0]
        if not (repair := without_slips(symbols.ravel(), variance.ravel(), error, layout)):
            return heard
        turns, sure = repair
        again = self.listener.hear((symbols * turns).ravel(), (variance * sure).ravel())
        if not again or heard and heard.gain > again.gain:
            return heard
        if again.user is not None:
            return again
        return replace(again, mean=again.mean * np.tile(sure, len(symbols)))
