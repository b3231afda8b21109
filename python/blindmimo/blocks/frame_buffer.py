"""The C++ frame buffer, with its settings checked like those of the other blocks."""

from collections.abc import Sequence

from gnuradio import gr

from ..antennas.arrays import array_shape
from ..errors import InputError, whole_number
from ..limits import MAX_FRAME_LEN, check_frame_bytes
from .scheduler import hooks
from .shell import native
from .timeline import checked_rate

MAX_OFFSET = 2**53  # snapshots: beyond any stream


def frame_buffer(
    array: Sequence[int] | int,
    frame_len: int,
    *,
    streams: bool = False,
    offset: int = 0,
    align_tag: str = "",
    sample_rate: float = 0.0,
) -> gr.block:
    """Cuts one stream of M-vectors (or M streams) into whole frames of T snapshots.

    The first frame starts `offset` snapshots in. With `align_tag`, a frame starts `offset`
    snapshots after each such tag. A gap drops the frames that it touches: `sample_rate` turns
    a jump in `rx_time` into snapshots, and overrules an `rx_rate` tag that differs.
    """
    rows, cols = array_shape(array)
    frame_len = whole_number("frame_len", frame_len, 1, MAX_FRAME_LEN)
    check_frame_bytes(rows * cols, frame_len)
    offset = whole_number("offset", offset, 0, MAX_OFFSET)
    if not isinstance(align_tag, str):
        raise InputError(f'align_tag must be the name of a tag, or "", not {align_tag!r}.')
    hooks.install()
    return native.frame_buffer(
        rows * cols, frame_len, bool(streams), offset, align_tag, checked_rate(sample_rate)
    )
