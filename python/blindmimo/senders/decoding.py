"""The loop with the decoder: frames that have decoded, or nearly, help to equalise the others."""

from ..coding.packets import PacketFormat
from ..decoding.listener import Heard, Listener
from .cutting import Frame, packets_in
from .growth import Growth
from .hop import GUARD

MAX_ROUNDS = 4


def rescue(frames: list[Frame], growth: Growth, packets: PacketFormat, stop: int) -> None:
    """Tries again the frames whose CRC failed. The samples up to time `stop` may be used."""
    listener, length = Listener(packets), packets.layout.frame_len
    earliest = growth.baseband.first + 2 * GUARD
    failed = [each for each in frames if each.data is None and each.time + length > earliest]
    for _ in range(MAX_ROUNDS if packets.code.is_soft else 1):
        if not failed:
            return
        first = max(min(each.time for each in failed), earliest)
        last = min(max(each.time for each in failed) + length, stop)
        near = [each for each in frames if first - length < each.time < last]
        if not sum([_tell(frame, listener) for frame in near]):
            return
        growth.redo(round(first), round(last))
        for frame in near:
            if frame.data is None:
                frame.sender.fix(frame.first, length, None)
        failed = [each for each in failed if not _decodes(each, packets)]


def _tell(frame: Frame, listener: Listener) -> bool:
    """Gives the sender what the decoder knows of a frame, and says whether that is news."""
    outputs, variance = frame.read(listener.layout.frame_len)
    heard: Heard | None
    if frame.data is not None:
        if frame.symbols["known"].any():
            return False
        heard = listener.known(frame.user, frame.data)
    elif not listener.format.code.is_soft or not (heard := listener.hear(outputs, variance)):
        return False
    frame.sender.fix(frame.first, len(outputs), (heard.mean / frame.rotation, heard.doubt))
    return True


def _decodes(frame: Frame, packets: PacketFormat) -> bool:
    outputs, variance = frame.read(packets.layout.frame_len)
    frame.data = packets_in(outputs[None], variance[None], [frame.user], packets).get(0)
    return frame.data is not None
