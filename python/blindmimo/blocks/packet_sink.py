"""The block that writes each user's packets to a file."""

import os
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import pmt

from ..coding.packets import Packet
from ..coding.reassembly import Reassembler
from ..errors import InputError, whole_number
from ..limits import MAX_USERS
from ..recordings.output import claim, writing
from .shell import Shell

PORT = pmt.intern("packets")
KEYS = [pmt.intern(key) for key in ("user", "offset", "last")]


class packet_sink(Shell):
    """Takes the receiver's PDUs and writes user k's bytes to `folder`/user-k.bin.

    Each payload goes to its own place in the file, so a lost packet leaves zeros. Existing files
    are refused unless `overwrite` is set. With `report`, it prints what each user's file holds
    when the flowgraph ends.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        users: int,
        *,
        overwrite: bool = False,
        report: bool = True,
    ) -> None:
        users = whole_number("users", users, 1, MAX_USERS)
        folder = os.path.expanduser(folder)
        self._paths = [Path(folder, f"user-{user}.bin") for user in range(users)]
        claim(self._paths, overwrite, remedy="Set overwrite, or name another folder.")
        super().__init__("packet_sink", [], [])
        self._report = report
        self._files: list[BinaryIO] = []
        self._reassemblers: list[Reassembler] = []
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self.on_packet)

    def on_start(self) -> None:
        if not self._files:
            for path in filter(Path.is_file, self._paths):
                path.unlink()  # emptying it would cut off a source that is sending it
            self._files = [path.open("wb") for path in self._paths]
            weakref.finalize(self, _close, self._files)  # not at a stop, which a start may follow
            self._reassemblers = [Reassembler(file) for file in self._files]

    def on_packet(self, message: Any) -> None:
        self.guarded(self._write, message)

    def on_stop(self) -> None:
        # The news that the receiver has ended can overtake its last packets.
        while not self.empty_p(PORT):
            self._write(self.delete_head_nowait(PORT))
        if self._report and not self.failed:
            for path, reassembler in zip(self._paths, self._reassemblers, strict=False):
                print(f"{path}: {_state(reassembler)}", flush=True)

    def _write(self, message: Any) -> None:
        facts = pmt.car(message) if pmt.is_pdu(message) else pmt.make_dict()
        user, offset, last = (pmt.dict_ref(facts, key, pmt.PMT_NIL) for key in KEYS)
        if not (pmt.is_integer(user) and pmt.is_integer(offset) and pmt.is_bool(last)):
            raise InputError(
                "packet_sink got a message that is no packet. Connect the receiver's packets port."
            )
        user = whole_number("a packet's user", pmt.to_long(user), 0, len(self._paths) - 1)
        payload = bytes(pmt.u8vector_elements(pmt.cdr(message)))
        with writing(self._paths[user]):
            self._reassemblers[user].add(Packet(payload, pmt.to_long(offset), pmt.to_bool(last)))
            self._files[user].flush()


def _close(files: list[BinaryIO]) -> None:
    for file in files:
        with suppress(OSError):  # each packet was flushed, and a failure reported then
            file.close()


def _state(reassembler: Reassembler) -> str:
    if reassembler.complete:
        return f"{reassembler.size} bytes, complete"
    missing = sum(stop - start for start, stop in reassembler.missing)
    ending = "" if reassembler.ended else ", its end not seen"
    return f"{reassembler.size} bytes, {missing} of them lost{ending}"
