"""The whole receiver in one block."""

from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..link import Link, sps_for
from .composite import Composite
from .frame_buffer import frame_buffer
from .reception import MESSAGE_PORTS, Reception


class receiver(Composite):
    """Takes one stream of M-vectors (or M streams), and puts out T K-vectors for each frame.

    `streams`, `offset`, `align_tag` and `sample_rate` are as in `frame_buffer`, and `bits`, `llrs`
    and further keywords as in `l3_detector`. With `sync`, which OFDM and `sps` above 1 imply,
    it finds the frames and the timing itself. With `asynchronous`, each sender has its own clock.
    With `packets`, it sends each user's bytes as PDUs. With `track`, each user's channel is
    predicted from the signal before. With a `symbol_rate`, or OFDM's `subcarrier_spacing`, it takes
    any `sample_rate`. With the waveform "nr", each PDU is a transport block of one of the `grants`.
    The message ports are `packets`, `events`, `counters` and `channel`.
    """

    def __init__(
        self,
        array: Sequence[int] | int,
        users: int | None = None,
        frame_len: int | None = None,
        modulation: str = "qpsk",
        *,
        header: bool = True,
        streams: bool = False,
        offset: int = 0,
        align_tag: str = "",
        sample_rate: float = 0.0,
        sync: bool = False,
        asynchronous: bool = False,
        sps: float = 1,
        symbol_rate: float = 0.0,
        rolloff: float = 0.35,
        packets: bool = False,
        code: str = "none",
        rate: str = "1/2",
        waveform: str = "carrier",
        fft: int = 256,
        prefix: int = 18,
        subcarriers: int = 192,
        skip: Sequence[int] = (),
        symbols: int = 14,
        subcarrier_spacing: float = 0.0,
        grants: Any = None,
        centre: float = 0.0,
        bits: bool = False,
        llrs: bool = False,
        track: bool = True,
        **detector_options: Any,
    ) -> None:
        sps = sps_for(sps, symbol_rate, sample_rate)
        link = Link.of(locals())
        if link.grants and (bits or llrs):
            raise InputError("With NR, the bits come as transport blocks on the port packets.")
        options = detector_options | {"track": track}
        reception = Reception("receiver", link, bits, llrs, sample_rate, options)
        if align_tag and link.sync:
            raise InputError(
                f"align_tag {align_tag!r} says where frames start, but with sync, OFDM or sps "
                "above 1 the receiver finds that itself. Use one or the other."
            )
        # Frames that need no gathering or cutting go straight in, which saves copying them.
        parts = [reception]
        if streams or offset or align_tag:
            gather = frame_buffer(
                array,
                link.frame_len if align_tag else 1,
                streams=streams,
                offset=offset,
                align_tag=align_tag,
                sample_rate=sample_rate,
            )
            parts.insert(0, gather)
        super().__init__("receiver", parts, MESSAGE_PORTS)
        self._reception = reception
        self.may_leave_open(0)  # for a flowgraph that wants only the packets

    def counters(self) -> dict[str, Any]:
        """Frames, gaps, lock, load, and each user's SINR and packets, so far."""
        return self._reception.counters()

    def set_method(self, method: str) -> None:
        """Switches between "refined" and "l3", also while the flowgraph runs."""
        self._reception.set_method(method)
