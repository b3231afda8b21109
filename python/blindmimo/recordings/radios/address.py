"""Radios' addresses, such as heimdall://HOST:PORT."""

import os
import re
from typing import NamedTuple

from ...errors import InputError
from .heimdall import Heimdall
from .interface import Radio, Stopping
from .simulated import Simulated
from .suite import Suite

KINDS: dict[str, type[Heimdall | Suite | Simulated]] = {
    "heimdall": Heimdall,
    "kraken": Suite,
    "simulated": Simulated,
}
_SCHEME = re.compile(r"([a-z][a-z0-9+_-]*)://(.*?)/?", re.IGNORECASE | re.DOTALL)
_PLACE = re.compile(
    r"(?:\[([0-9a-zA-Z:.%]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?))(?::(\d{1,5}))?", re.A
)


def host_and_port(text: str) -> tuple[str, int | None] | None:
    """From HOST or HOST:PORT. An IPv6 address stands in brackets."""
    match = _PLACE.fullmatch(text)
    return (match[1] or match[2], int(match[3]) if match[3] else None) if match else None


def joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Address(NamedTuple):
    scheme: str
    host: str
    port: int

    @classmethod
    def of(cls, name: object) -> "Address | None":
        """None if it is a file's name."""
        match = _SCHEME.fullmatch(name) if isinstance(name, str) else None
        if not match or (match[1].lower() not in KINDS and os.path.exists(match[0])):
            return None
        scheme, rest = match[1].lower(), match[2]
        if scheme == "simulated" and not rest:
            return cls(scheme, "", 0)
        place = host_and_port(rest) if scheme in KINDS and scheme != "simulated" else None
        if not place or not (place[1] is None or 0 < place[1] < 65535):
            raise InputError(
                f"{name!r:.200} is no radio's address. Write heimdall://HOST, kraken://HOST or "
                "simulated://. A port may follow the host, as in heimdall://localhost:5000."
            )
        return cls(scheme, place[0], place[1] or KINDS[scheme].PORT)

    def __str__(self) -> str:
        return f"{self.scheme}://{joined(self.host, self.port) if self.host else ''}"

    def radio(self, stopping: Stopping, sample_rate: float | None) -> Radio:
        return KINDS[self.scheme](self.host, self.port, stopping, sample_rate)
