"""The block that writes each user's packets to a file."""

import os
import weakref
from pathlib import Path
from typing import Any

import pmt

from ..coding.packets import Packet
from ..coding.reassembly import ReceivedFile
from ..errors import InputError, whole_number
from ..limits import MAX_USERS
from ..recordings.output import claim, output_name
from ..recordings.received import UserFiles, user_paths
from .shell import Shell

PORT = pmt.intern("packets")
KEYS = [pmt.intern(key) for key in ("user", "offset", "last", "round")]


class packet_sink(Shell):
    """Takes the receiver's PDUs and writes user k's bytes to `folder`/user-k.bin.

    Each payload goes to its own place in the file, so a lost packet leaves zeros. A user's second
    file is user-k-2.bin, and so on. Existing files are refused unless `overwrite` is set. With
    `report`, it prints what each file holds when the flowgraph ends.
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
        self._folder, self._users = Path(output_name(folder)), users
        self._claimed = user_paths(self._folder, users)
        claim(self._claimed, overwrite, remedy="Set overwrite, or name another folder.")
        super().__init__("packet_sink", [], [])
        self._report = report
        self._files: list[UserFiles] = []
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self.on_packet)

    def on_start(self) -> None:
        if not self._files:
            for path in filter(Path.is_file, self._claimed):
                path.unlink()  # emptying it would cut off a source that is sending it
            self._files = [UserFiles(self._folder, user) for user in range(self._users)]
            weakref.finalize(self, _close, self._files)  # not at a stop, which a start may follow

    def on_packet(self, message: Any) -> None:
        self.guarded(self._write, message)

    def on_stop(self) -> None:
        # The news that the receiver has ended can overtake its last packets.
        while not self.empty_p(PORT):
            self._write(self.delete_head_nowait(PORT))
        if self._report and not self.failed:
            for files in self._files:
                for path, file in files.received:
                    print(f"{path}: {_state(file)}", flush=True)

    def _write(self, message: Any) -> None:
        if self.passes_over(message):
            return
        facts = pmt.car(message) if pmt.is_pdu(message) else pmt.make_dict()
        user, offset, last, number = (pmt.dict_ref(facts, key, pmt.PMT_NIL) for key in KEYS)
        if not (pmt.is_integer(user) and pmt.is_integer(offset) and pmt.is_bool(last)):
            raise InputError(
                "packet_sink got a message that is no packet. Connect the receiver's packets port."
            )
        user = whole_number("a packet's user", pmt.to_long(user), 0, self._users - 1)
        payload = bytes(pmt.u8vector_elements(pmt.cdr(message)))
        packet = Packet(payload, pmt.to_long(offset), pmt.to_bool(last))
        self._files[user].add([(packet, pmt.to_long(number) if pmt.is_integer(number) else 0)])


def _close(files: list[UserFiles]) -> None:
    for each in files:
        each.close()


def _state(file: ReceivedFile) -> str:
    if file.complete:
        return f"{file.size} bytes, complete"
    missing = sum(stop - start for start, stop in file.missing)
    ending = "" if file.ended else ", its end not seen"
    join = f", perhaps of another file from byte {file.joins[0]}" if file.joins else ""
    return f"{file.size} bytes, {missing} of them lost{ending}{join}"
