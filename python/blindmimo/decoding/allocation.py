"""Who sends what in a frame. This project's header, and no header, are two values of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..coding.packets import PacketFormat
from ..frames.constellations import Constellation
from ..link import Link


@dataclass(frozen=True, eq=False)
class Grant:
    """One user's part. Elements are a frame's symbols in time, or a slot's in time and frequency.

    It sends nothing on the elements that are neither known nor data.
    """

    points: Constellation
    known_at: np.ndarray  # (L,) elements
    known: np.ndarray  # (L,) their symbols
    data_at: np.ndarray  # in the order of the code's bits
    packets: PacketFormat | None


@dataclass(frozen=True, eq=False)
class Allocation:
    """A grant for each user, on frames of `size` elements. Users may share elements."""

    size: int
    grants: tuple[Grant, ...]

    @classmethod
    def of(cls, link: Link, backend: str = "native") -> "Allocation":
        layout, packets = link.layout, link.packet_format(backend)
        elements = np.arange(link.frame_len)
        known_at, data_at = elements[layout.header_at], elements[layout.data_at]
        grants = [
            Grant(layout.constellation, known_at, x, data_at, packets) for x in layout.headers
        ]
        return cls(link.frame_len, tuple(grants))

    @cached_property
    def constellations(self) -> list[Constellation]:
        """Those in use, each once."""
        return list(dict.fromkeys(grant.points for grant in self.grants))

    @cached_property
    def forms(self) -> np.ndarray:
        """(K,) the first user whose data have the same points, elements and code as each one's."""
        firsts: dict[tuple[int, ...], int] = {}
        keys = ((id(x.points), id(x.data_at), id(x.packets)) for x in self.grants)
        return np.array([firsts.setdefault(key, user) for user, key in enumerate(keys)])
