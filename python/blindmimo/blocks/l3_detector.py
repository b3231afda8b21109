"""The block that runs `Detector` on aligned frames."""

import inspect
from collections.abc import Sequence
from typing import Any

from ..detection.detector import Detector
from ..errors import InputError
from ..link import Link
from .reception import Reception


class l3_detector(Reception):
    """Takes frames of T snapshots, as `frame_buffer` gives them, and puts out T K-vectors each.

    Each frame is detected on its own, and carries one dictionary tag, `frame`. `bits` and `llrs`
    each add an output of K-vectors, in that order. Further keywords are those of `Detector`.
    """

    def __init__(
        self,
        array: Sequence[int] | int,
        users: int,
        frame_len: int,
        modulation: str = "qpsk",
        *,
        header: bool = True,
        bits: bool = False,
        llrs: bool = False,
        **detector_options: Any,
    ) -> None:
        if others := detector_options.keys() - inspect.signature(Detector).parameters.keys():
            raise InputError(
                f"l3_detector has no setting {', '.join(sorted(others))}. "
                "For synchronisation, OFDM and packets, use receiver."
            )
        link = Link.of(locals())
        super().__init__("l3_detector", link, bits, llrs, 0.0, detector_options | {"track": False})
