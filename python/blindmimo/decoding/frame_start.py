"""Finds where one sender's frames start, whose they are, and how they are turned.

Each start, user and rotation has a cumulative sum of the log-likelihood ratios of the headers that
it implies. A sum never falls below zero, so a start that jumps is found as soon as a first one.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..detection.known_symbols import LEAST_VARIANCE, OUTLIERS
from ..dsp.linalg import squared
from ..frames.layout import FrameLayout

TAKEN = -12.0  # the LLR for an ID that another sender has


class FrameStart(NamedTuple):
    first: int  # a frame's first symbol
    user: int
    turn: int  # the rotation that makes the symbols those sent
    sure: bool = True


class Headers:
    """Weighs symbols as the headers of one layout."""

    def __init__(self, layout: FrameLayout) -> None:
        self.layout, points = layout, layout.constellation
        # (users, rotations, L): the labels that each header shows before it is turned.
        self._labels = points.decide(layout.headers[:, None] / points.rotations[:, None])
        self._places = np.arange(layout.header_len)

    def _terms(self, rows: np.ndarray) -> np.ndarray:
        """(..., points) LLRs for each point against random data, from a track's (..., 2) rows."""
        points, variance = self.layout.constellation, rows[..., 1:].real
        llr = squared(rows[..., :1] - points.points) / -np.maximum(
            variance, LEAST_VARIANCE * points.gap
        )
        chances = np.exp(llr - llr.max(axis=-1, keepdims=True))
        ratios = chances * (
            (1 - OUTLIERS) * len(points.points) / chances.sum(axis=-1, keepdims=True)
        )
        return np.log(OUTLIERS + ratios) * (variance > 0)

    def of(self, heads: np.ndarray) -> np.ndarray:
        """(n, users, rotations) LLRs of (n, L, 2) rows."""
        return self._terms(heads)[:, self._places, self._labels].sum(axis=-1)

    def of_users(self, heads: np.ndarray, users: np.ndarray) -> np.ndarray:
        """The same for one user each: (n, rotations)."""
        frames = np.arange(len(heads))[:, None, None]
        return self._terms(heads)[frames, self._places, self._labels[users]].sum(axis=-1)

    def along(self, rows: np.ndarray) -> np.ndarray:
        """(n − L + 1, users, rotations) LLRs of a header at each of (n, 2) rows."""
        terms, count = self._terms(rows), len(rows) - len(self._places) + 1
        llr = terms[:count].take(self._labels[..., 0], axis=1)
        for n in self._places[1:]:
            llr += terms[n : n + count].take(self._labels[..., n], axis=1)
        return llr


class StartSearch:
    """For frames that begin up to `count` symbols after symbol `first`, and every T from there."""

    def __init__(self, headers: Headers, first: int, prior: np.ndarray) -> None:
        """`prior` has the (count,) log odds of those places."""
        self._headers, self.first, self.frames, self.is_over = headers, first, 0, False
        layout = headers.layout
        self._floor = np.minimum(prior, 0).astype(np.float32)[:, None, None]
        self.llr = np.empty((len(prior), layout.users, layout.constellation.symmetry), np.float32)
        self.llr[:] = prior[:, None, None]

    @property
    def needs(self) -> tuple[int, int]:
        """The symbols that the next step weighs."""
        layout = self._headers.layout
        first = self.first + self.frames * layout.frame_len
        return first, first + len(self.llr) + layout.header_len - 1

    def add(self, rows: np.ndarray) -> None:
        if self.frames:
            np.maximum(self.llr, self._floor, out=self.llr)
        self.llr += self._headers.along(rows)
        self.frames += 1

    def exclude(self, users: Collection[int]) -> None:
        self._floor = np.broadcast_to(self._floor, (*self.llr.shape[:2], 1)).copy()
        self.llr[:, list(users)] = self._floor[:, list(users)] = TAKEN

    def favour(self, symbol: int, llr: np.ndarray) -> None:
        """Adds to the starts around a symbol, in any frame."""
        places = symbol - self.first + np.arange(len(llr)) - len(llr) // 2
        self.llr[places % len(self.llr)] += llr[:, None, None]

    def best(self, count: int, within: float) -> list[FrameStart]:
        """The likeliest starts in the first frame, with an LLR `within` that of the first."""
        llr = self.llr.ravel()
        near = np.flatnonzero(llr > llr.max() - within)
        order = near[np.argsort(-llr[near], kind="stable")[:count]]
        places = np.transpose(np.unravel_index(order, self.llr.shape)).tolist()
        return [FrameStart(self.first + offset, user, turn) for offset, user, turn in places]

    @property
    def lead(self) -> float:
        """The log odds of the best start against the next, or against there being none."""
        llr, chance = self.llr.ravel(), np.log(len(self.llr))
        best = int(llr.argmax())
        return float(
            llr[best] - max(llr[:best].max(initial=chance), llr[best + 1 :].max(initial=chance))
        )
