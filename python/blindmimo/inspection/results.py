"""What an inspection gives."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..link import Link
from .headers import Header

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Sender:
    """With no sample rate, hertz stand for cycles a snapshot, and seconds for snapshots."""

    frequency_hz: float
    bandwidth_hz: float
    sinr_db: float  # in its channel's sample rate
    bearing_deg: float | None
    modulation: str
    symbol_rate_hz: float | None
    rolloff: float | None
    fft: int | None  # in the recording's samples, as is the prefix
    prefix: int | None
    subcarriers: int | None  # on both sides of DC
    subcarrier_modulation: str | None
    frame_len: int | None  # if it sends this project's frames, and then its ID
    user: int | None
    code: str | None  # if those hold packets
    on: list[tuple[float, float]]  # seconds: the first of its starts and stops
    on_share: float
    channel_hz: float | None  # the tuned channel that it was found in
    header: Header | None = field(repr=False)
    searched: int = field(repr=False)  # the longest frame or slot whose header would have shown
    error_hz: float = field(repr=False)  # about how well the frequency is known
    link: Link | None = field(repr=False)  # with which OFDM was received
    spectrum: tuple[np.ndarray, np.ndarray] = field(repr=False, compare=False)  # hertz and powers
    picture: np.ndarray | None = field(repr=False, compare=False)  # symbols, or an eye's traces


@dataclass(frozen=True)
class Inspection:
    """`detect` and `separate` are those commands' flags. `detect` is None if it does not suit."""

    sources: list[Sender]
    findings: list[dict[str, Any]]
    detect: list[str] | None
    separate: list[str]
    snapshots: int  # that were looked at
    sample_rate: float | None
    notes: list[str]  # what the list and those flags leave out

    def document(self) -> dict[str, Any]:
        names = [each.name for each in fields(Sender) if each.repr]
        return {
            "format_version": FORMAT_VERSION,
            "sources": [{name: getattr(each, name) for name in names} for each in self.sources],
            "detect": self.detect or [],
            "can_detect": self.detect is not None,
            "separate": self.separate,
            "findings": self.findings,
            "notes": self.notes,
            "snapshots": self.snapshots,
            "sample_rate": self.sample_rate,
        }
