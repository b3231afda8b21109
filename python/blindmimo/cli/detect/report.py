"""The totals of a run: report.json, and the table on the terminal."""

import io
from collections import defaultdict, deque
from typing import Any

import numpy as np

from ...coding.reassembly import ReceivedFile
from ...diagnosis.finding import MISTIMED
from ...diagnosis.monitor import WINDOW_FRAMES
from ...link import Link
from ...recordings.reader import AnyRecording
from ..inputs import facts, gap_warnings
from ..signals import ending
from ..terminal import aligned, count
from .feeding import Step
from .outputs import PacketFiles

VERSION = 1
# Noise spoils single frames, but wrong settings spoil nearly all.
MIN_CONVERGED_SHARE = 0.5
POOR_DB = 6.0
RECALLED_BATCHES = 1024  # more than come out between a fault and its finding

_WARNED = ("ambiguous", "version", "diagnosis")  # the events that the user must hear of

Document = dict[str, Any]


class Report:
    def __init__(self, recording: AnyRecording, settings: Document, files: PacketFiles) -> None:
        self.recording, self.frames = recording, 0
        self._settings, self._link, self._files = settings, Link.of(settings), files
        self._snapshots = self._occupied = self._converged = self._tracked = 0
        self._seconds, self._complete = 0.0, False
        self._counters: Document | None = None
        self._events: list[Document] = []
        self._mismatches: list[str] | None = None
        self.remarks: list[str] = []  # on the settings
        users = settings["users"]
        self._sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(users))
        self._lowest = np.full(users, np.inf)
        # Of the last batches: the starts, and the dB above zero that no packet bears out.
        self._claims = deque[tuple[np.ndarray, np.ndarray]](maxlen=RECALLED_BATCHES)
        self._mistimed = 0.0, -1  # the snapshots that the latest such finding is about

    def add(self, step: Step) -> None:
        self._snapshots, self._counters = step.snapshots, step.counters
        self._complete = step.counters is not None and not ending()
        self._seconds += step.seconds
        self._events += [
            {"kind": event.kind, "snapshot": int(event.snapshot), "message": event.message}
            | ({"cause": event.cause} if event.cause else {})
            for event in step.events
            if event.kind != "gap"
        ]
        for batch in step.batches:
            found, sums = batch.detection, self._sums
            occupied = found.active.any(axis=1)
            self.frames += len(batch)
            self._tracked += len(batch) * batch.tracked
            self._occupied += int(occupied.sum())
            self._converged += int((found.converged & occupied).sum())
            sums["active"] += found.active.sum(axis=0)
            sums["sinr_db"] += found.sinr_db.sum(axis=0, dtype=float, where=found.active)
            sums["cfo"] += found.cfo.sum(axis=0, dtype=float, where=found.active)
            lowest = found.sinr_db.min(axis=0, initial=np.inf, where=found.active)
            self._lowest = np.minimum(self._lowest, lowest)
            if self._link.packets:
                sums["failed"] += batch.failed.sum(axis=0)
                users = np.array([delivery.user for delivery in batch.packets], int)
                sums["packets"] += np.bincount(users, minlength=self._link.users)
            unproven = batch.failed if self._link.packets else found.active
            if unproven.any():
                self._claims.append((batch.starts, np.maximum(found.sinr_db, 0) * unproven))
        for event in step.events:
            if event.cause in MISTIMED:
                since = event.snapshot - WINDOW_FRAMES * self._link.frame_span
                self._mistimed = since, step.snapshots
        since, until = self._mistimed
        if step.snapshots <= until:  # a step's events come before its later batches
            self._withdraw(since)

    def _withdraw(self, since: float) -> None:
        """The frames that came out before their finding count as 0 dB too."""
        while self._claims:
            starts, claims = self._claims.pop()
            excess = claims[starts > since].sum(axis=0, dtype=float)
            self._sums["sinr_db"] -= excess
            self._lowest[excess > 0] = np.minimum(self._lowest[excess > 0], 0)

    @property
    def has_found_little(self) -> bool:
        best = (self._sums["sinr_db"] / np.maximum(self._sums["active"], 1)).max()
        return self._converged < MIN_CONVERGED_SHARE * max(self._occupied, 1) or best < POOR_DB

    def set_checksum(self, mismatches: list[str] | None) -> None:
        self._mismatches = mismatches

    def document(self) -> Document:
        recording, counters, rate = self.recording, self._counters or {}, self.recording.sample_rate
        framed = round(self.frames * self._link.frame_span)
        users = [self._user(user) for user in range(self._link.users)]
        return {
            "version": VERSION,
            "complete": self._complete,
            "frames": self.frames,
            "converged_frames": self._converged,
            "tracked_frames": self._tracked,
            "leftover_samples": counters.get("leftover_samples", max(0, self._snapshots - framed)),
            "events": self._events,
            "findings": self._findings(),
            "antenna_delays": counters.get("antenna_delays"),
            "clock_ppm": counters.get("clock_ppm") if self._link.sync else None,
            "checksum_ok": None if self._mismatches is None else not self._mismatches,
            "seconds": round(self._seconds, 6),
            "load": self._seconds * rate / self._snapshots if rate and self._snapshots else None,
            "users": users,
            **facts(recording),
            "settings": self._settings,
            "warnings": recording.warnings + self._warnings(users) + self.remarks,
        }

    def table(self, document: Document) -> list[str]:
        return table(document)

    def _findings(self) -> list[Document]:
        return [
            {key: event.get(key) for key in ("cause", "snapshot", "message")}
            for event in self._events
            if event["kind"] == "diagnosis"
        ]

    def _user(self, user: int) -> Document:
        sums = {name: float(self._sums[name][user]) for name in ("active", "sinr_db", "cfo")}
        active, rate = int(sums["active"]), self.recording.sample_rate
        cfo = sums["cfo"] / active if active else None
        hertz = rate and cfo and round(cfo * rate / self._link.cfo_snapshots, 3)
        entry = {
            "user": user,
            "active_frames": active,
            "sinr_db": round(sums["sinr_db"] / active, 2) if active else None,
            "min_sinr_db": round(float(self._lowest[user]), 2) if active else None,
            "cfo": None if cfo is None else round(cfo, 9),
            "cfo_hz": hertz,
        }
        return entry | self._deliveries(user) if self._link.packets else entry

    def _deliveries(self, user: int) -> Document:
        own = self._files.users.get(user)
        files = [_file(path.name, file) for path, file in own.received] if own else []
        return {
            "packets": int(self._sums["packets"][user]),
            "packets_failed": int(self._sums["failed"][user]),
            **(files[0] if files else _file(None, ReceivedFile(io.BytesIO()))),
            "files": files,
        }

    def _warnings(self, users: list[Document]) -> list[str]:
        warnings = [*(self._mismatches or ()), *self._gap_warnings()]
        warnings += dict.fromkeys(e["message"] for e in self._events if e["kind"] in _WARNED)
        warnings += [_several_files(user) for user in users if len(user.get("files", ())) > 1]
        if not self._complete:
            return [*warnings, "The run stopped before the end of the recording."]
        explained = bool(self._findings())
        advice = "" if explained else f" {_advice(self._link)}"
        if not self._occupied:
            warnings.append(f"No user was found.{advice}")
        elif not self._link.grants and self._converged < MIN_CONVERGED_SHARE * self._occupied:
            warnings.append(f"Only {self._converged} of {self._occupied} frames converged.{advice}")
        return warnings + self._delivery_warnings(users, explained)

    def _delivery_warnings(self, users: list[Document], explained: bool) -> list[str]:
        swap = "drop" if self.recording.swap_iq else "give"
        flags = "--code and --rate" if self._link.code == "ldpc" else "--code"
        advice = "" if explained else f" Check {flags}. If I and Q are swapped, {swap} --swap-iq."
        return [each for user in users for each in _file_warnings(user, advice)]

    def _gap_warnings(self) -> list[str]:
        unknown = sum(gap.lost is None for gap in self.recording.segments[1:])
        warning = "Frames that a gap falls in are left out."
        if unknown and self._link.header and not self._link.sync:
            warning += (
                f" After {count(unknown, 'gap')} of unknown length, a frame is taken to start. "
                "If none does, use --sync; if the time stamps are wrong, --ignore-times."
            )
        if unknown and not self._link.header:
            warning += " After a gap of unknown length, a sender's rotation may change."
        return gap_warnings(self.recording, warning)


def _advice(link: Link) -> str:
    """What to check when little or nothing was received."""
    if link.grants:
        return "Check the grants and --sample-rate, and for raw files --format and --array."
    if link.waveform == "ofdm":
        framing = "Someone else's signal needs --no-header." if link.header else ""
        return (
            "Check --users, --modulation, --fft, --prefix, --subcarriers, --skip and --symbols, "
            "and for raw files --format and --array. A recording at another sample rate than the "
            f"OFDM's own needs --subcarrier-spacing. {framing}"
        ).rstrip()
    flags = "--users, --frame-len and --modulation" if link.header else "--users and --modulation"
    offsets = (
        "Check --sps and --max-cfo too."
        if link.sync
        else "A radio's recording needs --sync and --max-cfo."
    )
    framing = (
        "Someone else's signal needs --no-header."
        if link.header
        else "Try a longer --frame-len, or a shorter one if the channel moves."
    )
    return (
        f"Check {flags}, and for raw files --format and --array. {offsets} {framing} "
        "OFDM needs --waveform ofdm."
    )


def _file(name: str | None, file: ReceivedFile) -> Document:
    return {
        "file": name,
        "bytes": file.size,
        "missing": file.missing,
        "joins": file.joins,
        "file_complete": file.complete,
    }


def _several_files(user: Document) -> str:
    first, *others, last = (each["file"] for each in user["files"])
    names = f"{first} {'to' if others else 'and'} {last}"
    return f"User {user['user']} sent {len(others) + 2} files. They are {names}."


def _file_warnings(user: Document, advice: str) -> list[str]:
    if user.get("packets_failed") and not user["files"]:
        return [f"No packet of user {user['user']} passed its CRC.{advice}"]
    return [_incomplete(each) for each in user.get("files", ()) if not each["file_complete"]]


def _incomplete(file: Document) -> str:
    lost = sum(stop - start for start, stop in file["missing"])
    warning = ""
    if lost:
        warning = f"is incomplete: {count(lost, 'byte')} in it did not arrive, and are zeros"
    if file["joins"]:
        warning += ". It " * bool(lost) + (
            f"may hold parts of two files: at byte {file['joins'][0]}, the sender may have begun "
            "again unheard. One more round of the file would tell"
        )
    return f"{file['file']} {warning or 'is incomplete: its end did not arrive'}."


def table(report: Document) -> list[str]:
    """The lines of the summary."""
    columns = {
        "user": ("user", "d"),
        "active_frames": ("frames", "d"),
        "sinr_db": ("SINR dB", ".1f"),
        "min_sinr_db": ("lowest", ".1f"),
    }
    if report["settings"]["max_cfo"] and report["recording"]["sample_rate"]:
        columns["cfo_hz"] = ("offset Hz", ".1f")
    elif report["settings"]["max_cfo"]:
        columns["cfo"] = ("offset", ".5f")
    if report["settings"]["packets"]:
        columns |= {
            "packets": ("packets", "d"),
            "packets_failed": ("failed", "d"),
            "bytes": ("bytes", "d"),
            "file": ("file", "s"),
        }
    frames, left = count(report["frames"], "frame"), count(report["leftover_samples"], "snapshot")
    rows = []
    for user in report["users"]:  # a further file gets a line of its own
        blank = dict.fromkeys(columns) | {"user": user["user"]}
        rows += [user, *(blank | each for each in user.get("files", [])[1:])]
    return [*aligned(columns, rows), f"{frames}, {left} left over"]
