"""The files that a user's packets are written to, by `detect` and by the Packet Sink."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ..coding.packets import Packet
from ..coding.reassembly import Reassembler, ReceivedFile
from .output import writing

_LATER = re.compile(r"user-(0|[1-9][0-9]*)-([2-9]|[1-9][0-9]+)\.bin")


def _path(folder: Path, user: int, number: int = 1) -> Path:
    return folder / (f"user-{user}.bin" if number == 1 else f"user-{user}-{number}.bin")


def user_paths(folder: Path, users: int) -> list[Path]:
    """Those to claim: each user's first file, and the later ones that are in the folder."""
    names: list[str] = []
    with suppress(OSError):  # `claim` gives the cause
        names = sorted(os.listdir(folder))
    later = [name for name in names if (match := _LATER.fullmatch(name)) and int(match[1]) < users]
    return [_path(folder, user) for user in range(users)] + [folder / name for name in later]


class UserFiles:
    """user-K.bin, and for each further file that the user sends user-K-2.bin, and so on."""

    def __init__(self, folder: Path, user: int) -> None:
        self._folder, self._user, self._number = folder, user, 1
        self._paths: list[Path] = []
        self._reassembler = Reassembler(self._create)

    @property
    def received(self) -> list[tuple[Path, ReceivedFile]]:
        return list(zip(self._paths, self._reassembler.files, strict=False))

    def _create(self) -> BinaryIO:
        path = _path(self._folder, self._user)
        while self._paths and (self._number == 1 or os.path.lexists(path)):
            self._number += 1
            path = _path(self._folder, self._user, self._number)
        with writing(path):
            file = path.open("wb") if path.is_fifo() else path.open("w+b")
        self._paths.append(path)
        return file

    def add(self, packets: Iterable[tuple[Packet, int]]) -> None:
        """Writes packets, each with its round."""
        with writing(self._paths[-1]):
            for packet, round in packets:
                self._reassembler.add(packet, round)
            self._reassembler.files[-1].file.flush()

    def close(self) -> None:
        with suppress(OSError):  # each packet was flushed, and a failure reported then
            self._reassembler.files[-1].file.close()
