"""WAV files, with I and Q of each antenna in turn: RIFF, its big-endian form RIFX, and RF64.

Python's `wave` and scipy read neither sizes that were left open nor a piece at a time of every
sample type. Bytes are only ever asked for by offset, so files and pipes share this code.
"""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS
from .datatypes import Datatype
from .source import Interleaved, Source, Tuning
from .storage import Blob

OPENING_BYTES = 12
CHUNK_HEAD_BYTES = 8
MAX_HEADER_BYTES = 2**24  # before the samples; recorders write a few kilobytes
MAX_CHUNKS = 1024

_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PARTS = {
    (_PCM, 1): "u1",
    (_PCM, 2): "i2",
    (_PCM, 3): "i4",
    (_PCM, 4): "i4",
    (_FLOAT, 4): "f4",
    (_FLOAT, 8): "f8",
}
_IN_DS64 = 2**32 - 1
# A writer that cannot go back leaves 0, or a size at most this far below one of these limits.
_LIMITS, _BELOW_LIMIT = (2**31, 2**32, 2**63, 2**64), 2**17
_FREQUENCY_AT = 32  # in an `auxi` chunk, after the times of the start and the stop

Read = Callable[[int, int], bytes]  # up to so many bytes, from an offset


@dataclass(frozen=True)
class Header:
    datatype: Datatype
    channels: int  # complex ones
    sample_rate: float | None
    frequency: float | None
    start: int  # of the samples
    size: int  # of the samples, as stated
    riff_end: int
    order: str

    @property
    def is_open(self) -> bool:
        """Whether the size is one that writers put in place of an unknown one."""
        return self.size == 0 or any(0 <= limit - self.size <= _BELOW_LIMIT for limit in _LIMITS)

    def ends_at_size(self, following: bytes) -> bool:
        """Whether the samples end at their stated size, to judge by the 8 bytes that follow.

        They run on if the size was left open, wrapped round at 4 GiB, or is out of date.
        """
        if self.size == 0:
            return False
        if len(following) < CHUNK_HEAD_BYTES or following[:4] in _ORDERS:
            return True
        name, size = struct.unpack(f"{self.order}4sI", following)
        end = self.start + self.size + CHUNK_HEAD_BYTES + size
        return _is_chunk_name(name) and end <= self.riff_end + CHUNK_HEAD_BYTES

    def warnings(self, name: str, present: int, following: bytes) -> list[str]:
        """For samples of `present` bytes, and the bytes that follow them."""
        if following[:4] in _ORDERS:
            return [f"{name} goes on with a second WAV file, which is not read."]
        if self.is_open or present == self.size:
            return []
        cause = "is cut short" if present < self.size else "is longer than its header says"
        return [f"{name} {cause}: it holds {present} bytes of samples, not {self.size}."]


def is_wav(opening: bytes) -> bool:
    return opening[:4] in _ORDERS and opening[8:OPENING_BYTES] == b"WAVE"


def _is_chunk_name(name: bytes) -> bool:
    return re.fullmatch(rb"[\w ]{4}", name) is not None


def _form(chunk: bytes, order: str) -> tuple[Datatype, int, int]:
    """The datatype, the complex channels and the sample rate in a `fmt` chunk."""
    encoding, tracks, rate, _, block, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if encoding == _EXTENSIBLE:
        # It opens a GUID. In RIFX, sox turns round only its two bytes, and others all four.
        encoding = max(struct.unpack_from(f"{order}HH", chunk, 24))
    if tracks % 2 or not tracks:
        raise InputError(
            f"It holds {tracks} channel{'s' * (tracks != 1)} of real samples, but each antenna "
            "takes two. Record I and Q, not demodulated audio."
        )
    width = -(-bits // 8)
    if block != tracks * width % 2**16 and block % tracks == 0 and block // tracks > width:
        width = block // tracks  # samples in wider containers
    if (encoding, width) not in _PARTS:
        raise InputError(
            f"Its samples have WAV encoding {encoding:#x} with {bits} bits, which is not read. "
            "Save them as PCM of 8, 16, 24 or 32 bits, or as floats."
        )
    datatype = Datatype(np.dtype(order + _PARTS[encoding, width]), packed=width == 3)
    return datatype, whole_number("The number of antennas", tracks // 2, 1, MAX_ANTENNAS), rate


def _frequency(auxi: bytes) -> float | None:
    """The centre frequency in the chunk that radio programs add: binary, or SDR Console's XML."""
    text = auxi.replace(b"\0", b"")  # of UTF-16
    if b"<?xml" in text[:8] or b"<SDR-XML" in text:
        match = re.search(rb'RadioCenterFreq="(\d{1,15}(\.\d*)?)"', text)
        return float(match[1]) if match else None
    return float(int.from_bytes(auxi[_FREQUENCY_AT : _FREQUENCY_AT + 4], "little")) or None


def read_header(read: Read, stated: Datatype | None) -> Header:
    """Of bytes that open as `is_wav` asks. `stated` corrects the samples' sign or byte order."""
    opening = read(0, OPENING_BYTES)
    order, at, chunks = _ORDERS[opening[:4]], OPENING_BYTES, dict[bytes, bytes]()
    for _ in range(MAX_CHUNKS):
        head = read(at, CHUNK_HEAD_BYTES)
        if len(head) < CHUNK_HEAD_BYTES:
            raise EOFError("it ends before its samples")
        name, size = struct.unpack(f"{order}4sI", head)
        at += CHUNK_HEAD_BYTES
        if name == b"data" or at + size > MAX_HEADER_BYTES:
            break
        chunks[name] = read(at, size)
        at += size
        if size % 2 and not _is_chunk_name(read(at, 4)):  # some writers leave the padding out
            at += 1
    if name != b"data" or b"fmt " not in chunks:
        raise ValueError("its header lacks a fmt chunk or a data chunk")
    (riff_size,) = struct.unpack_from(f"{order}I", opening, 4)
    if b"ds64" in chunks:
        riff_size, long_size = struct.unpack_from("<QQ", chunks[b"ds64"])
        size = long_size if long_size or size == _IN_DS64 else size
    datatype, channels, rate = _form(chunks[b"fmt "], order)
    if stated and stated.has_form_of(datatype):
        datatype = stated
    frequency, riff_end = _frequency(chunks.get(b"auxi", b"")), CHUNK_HEAD_BYTES + riff_size
    return Header(datatype, channels, float(rate) or None, frequency, at, size, riff_end, order)


def open_wav(blob: Blob, stated: Datatype | None) -> Source:
    header = read_header(blob.read, stated)
    present, following = blob.size - header.start, b""
    if header.size <= present:
        after = blob.read(header.start + header.size, CHUNK_HEAD_BYTES)
        if header.ends_at_size(after):
            present, following = header.size, after
    samples = Interleaved(blob, header.datatype, header.channels, [(header.start, present)])
    return Source(
        blob.name,
        samples,
        sample_rate=header.sample_rate,
        tunings=[Tuning(0, header.frequency)],
        leftover_bytes=samples.leftover_bytes,
        warnings=header.warnings(blob.name, present, following),
    )
