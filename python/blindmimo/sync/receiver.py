"""`StreamReceiver`: the one receiver behind the blocks and the command."""

import inspect
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..acquisition.located import Located
from ..allocation import Allocation
from ..antennas.notices import Change
from ..antennas.stage import AntennaStage
from ..coding.rounds import Rounds
from ..decoding.crc import PacketReader
from ..decoding.decoder import Decoder
from ..detection.detector import METHODS, Detector
from ..detection.result import Detection
from ..detection.streams import INACTIVE_SINR_DB
from ..diagnosis.blind_start import BlindStart
from ..diagnosis.corrections import findings_of
from ..diagnosis.finding import Finding
from ..diagnosis.hardware import ClippingWatch
from ..diagnosis.monitor import ClippingMonitor, Monitor
from ..errors import InputError, one_of, snapshot_rows, whole_number
from ..grid.detector import GridDetector
from ..link import Link
from ..tracking.turbo import decode_frame
from ..waveforms.rates import Resampler
from .allocated import GrantedFrames, checked_allocations, with_allocations
from .antennas import prospect_of
from .granted import GrantedSynchroniser
from .results import Delivery, Event, Frames
from .slots import SlotSynchroniser
from .synchroniser import Synchroniser

LOAD_SECONDS = 1.0  # the load is averaged over about this long
FAILED_BLOCKS = 16


class StreamReceiver:
    """Takes snapshots chunk by chunk, and gives whole frames, their packets and events.

    Without `sync` the stream starts on a frame, at one snapshot a symbol. With it (sps > 1
    implies it) the receiver finds the frames and follows the offsets. Without a `header` a frame is
    any T symbols, and each sender keeps the row and the rotation that it first had. The results do
    not depend on the chunk sizes. `detector_options` are `Detector`'s.

    With an `allocation`, or a list of them that take turns, the users' known symbols find the OFDM
    slots and start the channels. The waveform "nr" takes its allocations from the `grants`: a
    file's name, or what the file holds. `centre` is then the radio's frequency.

    Each user is tracked from the frames before, unless `track` is off.

    OFDM is resampled if `sample_rate` is not `fft` times `subcarrier_spacing`. Places and counts
    are always those of the snapshots pushed.

    A search on long frames takes seconds, so it calls `checkpoint` between its steps. That may
    raise to abandon the work, after which the receiver is of no further use.
    """

    def __init__(
        self,
        array: Sequence[int] | int,
        users: int | None = None,
        frame_len: int | None = None,
        modulation: str = "qpsk",
        *,
        header: bool = True,
        sync: bool = False,
        asynchronous: bool = False,
        sps: float = 1,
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
        sample_rate: float = 0.0,
        centre: float = 0.0,
        allocation: Allocation | Sequence[Allocation] | None = None,
        track: bool = True,
        checkpoint: Callable[[], None] = lambda: None,
        **detector_options: Any,
    ) -> None:
        values, allocations = with_allocations(detector_options | locals())
        self.link = link = Link.of(values)
        self._options = detector_options
        self.detector = self._make_detector()
        self.layout, self.sync, self.sps, self.rolloff = (
            link.layout,
            link.sync,
            link.sps,
            link.rolloff,
        )
        if link.packets and link.sync and not (link.header or link.grants):
            raise InputError(
                "With synchronisation, packets need the header, which shows where each one starts. "
                "Send the header, or turn packets off to get the symbols."
            )
        self._resampler, self._step = None, link.oversampling
        if link.working is not link:
            period = min(1, 1 / self._step)
            self._resampler = Resampler(link.antennas, self._step, link.passed, period)
        self._clipping = ClippingWatch()  # which resampling would hide from the monitor
        self._rounds = Rounds(link.packet_format(), link.frame_span)
        backend = self.detector.backend
        self._antennas = AntennaStage(link.antennas, prospect_of(link), backend)
        self._gains = self._antennas.corrections.gains  # of the frames that come out now
        self._nothing = np.empty((0, link.antennas), np.complex64)
        link = link.working
        allocations = (
            link.allocations(backend) if link.grants else checked_allocations(allocations, link)
        )
        self._decoder = decoder = None if allocations else Decoder.of(link, backend)
        reader = PacketReader(decoder, partial(decode_frame, backend)) if decoder else None
        self._framer: Synchroniser | SlotSynchroniser | GrantedSynchroniser | GrantedFrames
        if allocations and link.is_ofdm:
            self._framer = GrantedSynchroniser(
                link, allocations, self.detector, checkpoint, self._step, track
            )
        elif allocations:
            self._framer = GrantedFrames(link, allocations, self._options)
        elif link.is_ofdm:
            self._framer = SlotSynchroniser(
                link, self.detector, reader, checkpoint, self._step, track
            )
        else:
            refined = self._make_detector(method="refined") if link.sync else self.detector
            self._framer = Synchroniser(link, refined, reader, checkpoint, self._step, track)
        self._monitor: Monitor | ClippingMonitor = (
            ClippingMonitor()
            if allocations
            else Monitor(link, BlindStart(backend, checkpoint), self._step)
        )
        self._totals = dict.fromkeys(
            ("snapshots", "frames", "tracked_frames", "gaps", "lost_samples", "locks", "losses"), 0
        )
        self._by_user = {
            name: np.zeros(self.layout.users, np.int64)
            for name in ("active_frames", "packets", "packets_failed", "bytes")
        }
        self._sinr_db = np.full(self.layout.users, INACTIVE_SINR_DB)
        self._ambiguous = self._refused = False
        self._doubts: list[tuple[int, Finding]] = []
        self._busy = self._elapsed = 0.0
        self._clock = time.perf_counter()

    @property
    def method(self) -> str:
        """The detector's method. It can be set at any time, from any thread."""
        return self.detector.method

    @method.setter
    def method(self, name: str) -> None:
        self.detector = self._make_detector(method=name)

    @property
    def leftover(self) -> int:
        """How many of the snapshots pushed lie in no frame that has come out."""
        framed = self._totals["frames"] * self.link.frame_span + self._framer.surplus * self._step
        return max(self._totals["snapshots"] - round(framed), 0)

    @property
    def most_held(self) -> int:
        """The most snapshots that wait while an antenna is sought. Internal."""
        return self._antennas.most_held

    def push(self, snapshots: np.ndarray) -> list[Frames | Event]:
        """Takes the next (n, M) snapshots, and keeps no reference to them."""
        snapshots = snapshot_rows(snapshots, self.detector.antennas)
        self._totals["snapshots"] += len(snapshots)
        return self._correct(snapshots)

    def _correct(self, snapshots: np.ndarray, last: bool = False) -> list[Frames | Event]:
        results: list[Frames | Event] = []
        for item in self._antennas.push(snapshots, last):
            if isinstance(item, np.ndarray):
                results += self._resample(item)
                continue
            if isinstance(item, Change):
                results += self._break_off(None, "as antennas slipped") if item.is_jump else []
                self._gains = item.after.gains
                results += self._diagnoses(self._clipping.look(item.sample, item.sampled_until))
            found = [(item.snapshot, each) for each in findings_of(item)]
            self._doubts += [x for x in found if self.link.grants and x[1].cause == "incoherent"]
            results += self._diagnoses([each for each in found if each not in self._doubts])
        return results

    def _confirmed_doubts(self, least: int) -> list[Event]:
        """Weak users in rich scattering seem incoherent. That is told only if NR's blocks fail."""
        passed, failed = (self._by_user[name].sum() for name in ("packets", "packets_failed"))
        if not self._doubts or failed < max(least, passed / 2):
            return []
        doubts, self._doubts = self._doubts, []
        return self._diagnoses(doubts)

    def _resample(self, snapshots: np.ndarray) -> list[Frames | Event]:
        if not self._resampler:
            return self._receive(snapshots)
        results: list[Frames | Event] = []
        while len(snapshots):
            piece, snapshots = np.split(snapshots, [self._clipping.room])
            results += self._receive(self._resampler.push(piece))
            results += self._diagnoses(self._clipping.add(piece))
        return results

    def _receive(self, snapshots: np.ndarray) -> list[Frames | Event]:
        """Takes snapshots at the working rate."""
        results: list[Frames | Event] = []
        with self._framer.borrowing(snapshots):
            while len(snapshots):
                count = min(self._monitor.room, self._framer.piece)
                piece, snapshots = snapshots[:count], snapshots[count:]
                results += self._run(partial(self._framer.push, piece))
                results += self._diagnoses(self._monitor.add(piece), self._step)
        return results

    def _break_off(self, lost: int | None, cause: str) -> list[Frames | Event]:
        results = self._receive(self._resampler.flush()) if self._resampler else []
        results += self._run(lambda: self._framer.gap(lost and math.ceil(lost / self._step), cause))
        self._monitor.gap()
        self._rounds.gap(lost)
        return results

    def gap(self, lost: int | None = None) -> list[Frames | Event]:
        """Tells that `lost` snapshots, or an unknown number, are missing before the next push."""
        if lost is not None and not (lost := whole_number("lost", lost, 0)):
            return []
        results = self._correct(self._nothing, last=True) + self._break_off(lost, "at a gap")
        self._totals["gaps"] += 1
        self._totals["lost_samples"] += lost or 0
        where = self._totals["snapshots"]
        count = "An unknown number of" if lost is None else lost
        return [*results, Event("gap", where, f"{count} snapshots are missing before {where}.")]

    def flush(self) -> list[Frames | Event]:
        """Ends the stream, and gives the frames that were held back."""
        results = self._correct(self._nothing, last=True)
        results += self._receive(self._resampler.flush()) if self._resampler else []
        results += self._run(self._framer.flush) + self._diagnoses(self._clipping.flush())
        results += self._diagnoses(self._monitor.flush(), self._step)
        return results + self._confirmed_doubts(0)

    def counters(self) -> dict[str, Any]:
        """The totals and the present state, as plain values. Lists are by user.

        `ambiguous` tells whether any frame so far came out on a guessed start. With `sync`,
        `antenna_delays` has the samples by which each antenna is later than the earliest.
        """
        late = self._antennas.corrections.delays
        late = np.rint(late - late.min()).astype(int)
        delays = {"antenna_delays": late.tolist()} if self.sync else {}
        return {
            **delays,
            **self._totals,
            "leftover_samples": self.leftover,
            "locked": self._framer.locked,
            "ambiguous": self._ambiguous,
            "clock_ppm": self._framer.clock_ppm,
            "load": self._busy / self._elapsed if self._elapsed else 0.0,
            "sinr_db": self._sinr_db.tolist(),
            **{name: counts.tolist() for name, counts in self._by_user.items()},
        }

    def _make_detector(self, **changes: Any) -> Any:
        link, options = self.link, self._options | changes
        if link.asynchronous and options.get("method") == "l3":
            raise InputError("The paper's method needs a common clock. Use 'refined'.")
        if link.waveform == "carrier":
            sizes = link.shape, link.users, link.frame_len
            return Detector(*sizes, link.modulation, header=link.header, **options)
        inspect.signature(Detector).bind_partial(**options)  # the paper's options are ignored
        if one_of("method", options.get("method", "refined"), METHODS) != "refined":
            raise InputError("The paper's method needs a flat channel. With OFDM, use 'refined'.")
        shared = {name: options[name] for name in ("backend", "seed", "threads") if name in options}
        skip = np.flatnonzero(~link.ofdm.used).tolist()
        return GridDetector(
            link.shape,
            min(link.users, link.antennas),
            link.modulation,
            header=link.header,
            skip=skip,
            **shared,
        )

    def _run(self, step: Callable[[], list[Located | Event]]) -> list[Frames | Event]:
        began = time.perf_counter()
        self._framer.detector = self.detector
        results: list[Frames | Event] = []
        for item in step():
            if isinstance(item, Located):
                frames = self._finish(item)
                self._monitor.note(frames.detection, item.starts, frames.failed)
                results += [self._in_input_units(frames), *self._confirmed_doubts(FAILED_BLOCKS)]
                continue
            results.append(item)
            self._totals["locks"] += item.kind == "lock"
            self._totals["losses"] += item.kind == "loss"
            self._ambiguous |= item.kind == "ambiguous"
        refusal = self._decoder and self._decoder.refusal
        if refusal and not self._refused:
            self._refused = True
            results.append(Event("version", self._totals["snapshots"], refusal))
        now = time.perf_counter()
        kept = LOAD_SECONDS / (LOAD_SECONDS + now - self._clock)
        self._busy = kept * (self._busy + now - began)
        self._elapsed = kept * (self._elapsed + now - self._clock)
        self._clock = now
        return results

    @staticmethod
    def _diagnoses(findings: list[tuple[int, Finding]], step: float = 1) -> list[Event]:
        """`step` is the snapshots pushed for each that their places count."""
        return [
            Event("diagnosis", round(at * step), each.message, each.cause) for at, each in findings
        ]

    def _in_input_units(self, frames: Frames) -> Frames:
        if (self._gains == 1).all():
            return frames
        streams = frames.detection.streams
        streams = replace(streams, channel=streams.channel / self._gains[:, None].astype("f4"))
        return replace(
            frames, detection=Detection.of(streams, self.layout, frames.detection.allocation)
        )

    def _finish(self, found: Located) -> Frames:
        """Numbers and counts a batch and its packets."""
        streams, starts = self._monitor.honest(found), found.starts * self._step
        granted, more = found.granted, dict[str, Any]()
        detection = Detection.of(streams, self.layout, granted and granted.allocation)
        if granted:
            more = {"slots": np.array([granted.number]), "evm_db": granted.evm_db[None]}
        first = self._totals["frames"]
        self._totals["frames"] += len(starts)
        self._totals["tracked_frames"] += len(starts) * found.tracked
        self._by_user["active_frames"] += detection.active.sum(axis=0)
        self._sinr_db = detection.sinr_db[-1].copy()
        if (readings := found.readings) is None:
            failed = np.zeros_like(detection.active)
            return Frames(detection, first, starts, [], failed, found.tracked, **more)
        failed = detection.active.copy()
        failed[[each[0] for each in readings], [each[1] for each in readings]] = False
        late = streams.delays * self.sps * self.link.asynchronous
        places, sinr_db = (starts[:, None] + late).tolist(), detection.sinr_db.tolist()
        deliveries = []
        for frame, row, user, packet in readings:
            place, sinr = places[frame][row], sinr_db[frame][row]
            own = (
                (0, granted.number) if granted else (self._rounds.number(user, packet, place), None)
            )
            if packet.payload or packet.last:
                deliveries.append(Delivery(user, first + frame, place, sinr, packet, *own))
        users = np.array([each.user for each in deliveries], int)
        sizes = [len(each.packet.payload) for each in deliveries]
        self._by_user["packets"] += np.bincount(users, minlength=self.layout.users)
        self._by_user["bytes"] += np.bincount(users, sizes, self.layout.users).astype(int)
        self._by_user["packets_failed"] += failed.sum(axis=0)
        return Frames(detection, first, starts, deliveries, failed, found.tracked, **more)
