"""`--waveform nr`: the radio's settings, the files of transport blocks, and their report."""

import argparse
import math
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import InputError
from ...recordings.output import writing
from ...recordings.reader import AnyRecording
from ...recordings.received import user_paths
from ..terminal import aligned, count
from .feeding import Step
from .outputs import PacketFiles
from .report import Document, Report


def radio_settings(
    args: argparse.Namespace, recording: AnyRecording, rate: float | None
) -> dict[str, Any]:
    centre = args.tune[0] if args.tune else recording.tunings[0].frequency
    if not rate or centre is None:
        flags = ["--sample-rate"] * (not rate) + ["--centre"] * (centre is None)
        raise InputError(
            f"NR needs the sample rate and the centre frequency, and {recording.name} does not "
            f"hold both. Give {' and '.join(flags)}."
            + " A simulation with no carrier has --centre 0."
            * (centre is None)
        )
    if args.scheduler:
        raise InputError("NR is received on one machine. Drop --scheduler.")
    return {"centre": centre, "packets": True}


class BlockFiles(PacketFiles):
    """user-K.bin has the blocks that passed, one after another."""

    def __init__(self, folder: Path, users: int) -> None:
        super().__init__(folder)
        self.paths = user_paths(folder, users)[:users]
        self._files: list[BinaryIO] = []

    def add(self, step: Step) -> None:
        for path in self.paths[len(self._files) :]:
            with writing(path):
                self._files.append(path.open("wb"))
        for delivery in (each for batch in step.batches for each in batch.packets):
            with writing(self.paths[delivery.user]):
                self._files[delivery.user].write(delivery.packet.payload)
                self._files[delivery.user].flush()

    def close(self) -> None:
        for file in self._files:
            with suppress(OSError):  # each block was flushed, and a failure reported then
                file.close()


class BlockReport(Report):
    def __init__(self, recording: AnyRecording, settings: Document, files: BlockFiles) -> None:
        super().__init__(recording, settings, files)
        self._names = [each.name for each in files.paths]
        self._blocks: list[list[tuple[int, int, bool, float, float]]] = [[] for _ in files.paths]

    def add(self, step: Step) -> None:
        super().add(step)
        for batch in step.batches:
            assert batch.slots is not None and batch.evm_db is not None
            found = batch.detection
            for frame, user in zip(*found.active.nonzero(), strict=True):
                place = int(batch.slots[frame]), round(batch.starts[frame])
                figures = float(found.sinr_db[frame, user]), float(batch.evm_db[frame, user])
                self._blocks[user].append((*place, not batch.failed[frame, user], *figures))

    @property
    def has_found_little(self) -> bool:
        """Its findings have told why."""
        return False

    def _deliveries(self, user: int) -> Document:
        own, packets = self._blocks[user], self._link.allocations()[0].grants[user].packets
        assert packets
        passed = sum(each[2] for each in own)
        errors = [10 ** (each[4] / 10) for each in own if each[2] or not passed]
        return {
            "rnti": self._link.grants.users[user].rnti,
            "evm_db": round(10 * math.log10(sum(errors) / len(errors)), 2) if own else None,
            "packets": passed,
            "packets_failed": len(own) - passed,
            "block_bytes": packets.capacity,
            "bytes": passed * packets.capacity,
            "file": self._names[user],
            "blocks": [
                {"slot": slot, "snapshot": start, "verdict": "passed" if ok else "failed"}
                | {"sinr_db": round(sinr, 2), "evm_db": round(evm, 2)}
                for slot, start, ok, sinr, evm in own
            ],
        }

    def _delivery_warnings(self, users: list[Document], explained: bool) -> list[str]:
        return [
            f"{each['packets_failed']} of user {each['user']}'s "
            f"{count(len(each['blocks']), 'block')} failed the CRC."
            + f" {each['file']} has the others."
            * bool(each["packets"])
            for each in users
            if each["packets_failed"]
        ]

    def table(self, document: Document) -> list[str]:
        columns = {
            "user": ("user", "d"),
            "rnti": ("RNTI", "d"),
            "packets": ("blocks", "d"),
            "packets_failed": ("failed", "d"),
            "sinr_db": ("SINR dB", ".1f"),
            "evm_db": ("EVM dB", ".1f"),
            "cfo_hz": ("offset Hz", ".0f"),
            "bytes": ("bytes", "d"),
            "file": ("file", "s"),
        }
        return [*aligned(columns, document["users"]), count(document["frames"], "slot")]
