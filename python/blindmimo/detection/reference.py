"""The numpy back end: the reference that the kernel is tested against."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from ..dsp.linalg import Matrix
from .header import by_header, by_id, with_misfits_marked
from .paper import separate_paper
from .refined import separate_refined
from .settings import Settings
from .streams import Streams

_SEPARATORS: dict[str, Any] = {"refined": separate_refined, "l3": separate_paper}


class NumpyBackend:
    """Runs a method's numpy stages on each frame of a batch."""

    def __init__(self, settings: Settings, threads: int) -> None:
        self._settings = settings
        self._threads = threads

    def reads(self, frames: np.ndarray) -> bool:
        """Whether `detect` takes these frames as they are. It never does: they need scaling."""
        return False

    def detect(self, frames: np.ndarray, blank: dict[str, Any]) -> Streams:
        """Separates normalised (N, M, T) frames into the `blank_arrays`, then names the streams."""
        with ThreadPoolExecutor(self._threads) as pool:
            spread = pool.map if self._threads > 1 else map
            for index, found in enumerate(spread(self._separate, frames)):
                for name, array in blank.items() if found else ():
                    if (value := getattr(found, name)) is not None:
                        array[(index, *map(slice, value.shape))] = value
        return self._name(Streams(self._settings.layout.constellation, **blank))

    def _separate(self, frame: Matrix) -> Streams | None:
        return _SEPARATORS[self._settings.method](frame, self._settings) if frame.any() else None

    def _name(self, streams: Streams) -> Streams:
        layout = self._settings.layout
        if not layout.header_len:
            return streams
        if self._settings.method == "refined":
            names = by_header(streams.symbols, streams.error, layout)
            return with_misfits_marked(streams.renamed(*names), layout)
        marked = with_misfits_marked(streams.renamed(*by_id(streams.symbols, layout)), layout)
        return replace(marked, converged=streams.converged)  # which tells of the iteration alone
