"""The one place where a frame's symbols become a packet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..allocation import Allocation, Format
from ..coding.codes import Uncoded
from ..coding.packets import NewerPacketError, Packet, PacketFormat, rows_of
from ..link import Link


class Decoded(NamedTuple):
    """One user's frame whose CRC holds."""

    data: bytes  # what the code carries
    body: bytes


class Decoder:
    """For an allocation with packets. `count` is of the frames that it has decoded."""

    def __init__(self, allocation: Allocation, native: bool = True) -> None:
        self.allocation, self.count, self._native = allocation, 0, native
        self.refusal: str | None = None  # set once a packet of a newer version has been seen
        users = range(len(allocation.grants))
        self.is_coded = not all(isinstance(self.format(x).code, Uncoded) for x in users)

    @classmethod
    def of(cls, link: Link, backend: str) -> "Decoder | None":
        return cls(link.allocation(backend), backend == "native") if link.packets else None

    def format(self, user: int) -> Format:
        packets = self.allocation.grants[user].packets
        assert packets
        return packets

    def own_format(self, user: int) -> PacketFormat:
        """In this project's frames."""
        packets = self.format(user)
        assert isinstance(packets, PacketFormat)
        return packets

    def decode(
        self,
        symbols: np.ndarray,
        variance: np.ndarray,
        users: Sequence[int] | np.ndarray,
        llrs: np.ndarray | None = None,
    ) -> list[Decoded | None]:
        """Reads each of (n, elements) frames as that user's. A variance of zero is no symbol.

        A caller who knows better `llrs` of the data bits than Gaussian noise gives may pass them.
        """
        users, found = np.asarray(users), list[Decoded | None]([None] * len(symbols))
        forms = self.allocation.forms[users]
        self.count += len(symbols)
        for form in set(forms.tolist()):
            rows, grant = np.flatnonzero(forms == form), self.allocation.grants[form]
            code = self.format(form).code
            some = slice(None) if len(rows) == len(forms) else rows
            if isinstance(code, Uncoded):  # which needs no LLRs
                data, ok = code.of_symbols(symbols[some], grant.points, grant.data_at), None
            else:
                given = symbols[some], variance[some], self._native
                own = grant.llrs(*given) if llrs is None else llrs[some]
                decoded = code.decode(own)
                data, ok = decoded.data, decoded.ok
            for row, each in zip(rows.tolist(), self.checked(data, users[some], ok), strict=True):
                found[row] = each
        return found

    def hear(
        self, symbols: np.ndarray, variance: np.ndarray, user: int
    ) -> tuple[Decoded | None, np.ndarray, np.ndarray]:
        """One frame likewise. It also gives the LLRs before the code's word and after it."""
        self.count += 1
        llrs = self.allocation.grants[user].llrs(symbols, variance, self._native)
        decoded = self.format(user).code.decode(llrs[None])
        return self.checked(decoded.data, [user], decoded.ok)[0], llrs, decoded.llrs[0]

    def checked(
        self, data: np.ndarray, users: Sequence[int] | np.ndarray, ok: np.ndarray | None = None
    ) -> list[Decoded | None]:
        """Those of the (n, size) bytes that are `ok` and pass the CRC of users with one format."""
        if not len(data):
            return []
        bodies, sound = self.format(users[0]).bodies(users, data)
        rows = zip(
            (sound if ok is None else sound & ok).tolist(),
            rows_of(data),
            rows_of(bodies),
            strict=True,
        )
        return [Decoded(own, body) if passed else None for passed, own, body in rows]

    def of_bytes(self, user: int, data: bytes) -> Decoded | None:
        return self.checked(np.frombuffer(data, np.uint8)[None], [user])[0]

    def packet(self, user: int, body: bytes) -> Packet | None:
        try:
            return self.format(user).parse(user, body)
        except NewerPacketError as error:  # one such transmitter must not stop the others
            self.refusal = str(error)
            return None
