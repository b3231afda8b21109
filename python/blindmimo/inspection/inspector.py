"""`inspect`: the senders of a recording, each with its measurements."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from ..antennas.arrays import geometry_or_shape
from ..band.survey import Heard
from ..blas import one_blas_thread
from ..errors import InputError, snapshot_rows
from ..limits import SAMPLE_BYTES
from ..recordings.radios.live import LiveRecording
from ..recordings.reader import Opened, open_recording
from ..recordings.recording import Recording
from ..separation.separator import WINDOW, Separator
from . import notes
from .gathering import Gathering
from .listing import listed
from .proposal import Proposal, proposal, separate_flags
from .results import Inspection, Sender
from .stations import stations_of, strays, wide_channels, width_of

LEAST_SNAPSHOTS = 2048
# That are looked at, of a band as it is and of its channels; and the most work for either.
WHOLE_SNAPSHOTS, CHANNEL_SNAPSHOTS, MAX_BYTES = 2**20, 2**22, 2**28

Piece = tuple[np.ndarray, bool]  # snapshots, and whether they follow a gap


def inspect(
    recording: np.ndarray | str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Opened,
    array: Sequence[int] | int | str | None = None,
    *,
    sample_rate: float | None = None,
    centre: float | None = None,
    tune: float | Sequence[float] | None = None,
    scan: bool = False,
    bandwidth: float | None = None,
    out_rate: float | None = None,
    everything: bool = False,
    progress: Callable[[int], object] = int,
) -> Inspection:
    """Lists the senders in (n, M) snapshots, or in a recording that `blindmimo separate` reads.

    It looks at the start, or at `everything` up to the first retune. A band with more stations than
    antennas, or with several in one direction, is scanned. The other keywords are those of
    `Separator`. `progress` is told of snapshots.
    """
    with ExitStack() as stack:
        source: np.ndarray | Opened
        if isinstance(recording, np.ndarray):
            if recording.ndim != 2:
                raise InputError(
                    f"Snapshots are (n, M), a column an antenna, not {recording.shape}."
                )
            source = snapshot_rows(recording, recording.shape[1])
            antennas = source.shape[1]
        else:
            if isinstance(recording, str | os.PathLike | Sequence):
                recording = open_recording(recording, sample_rate=sample_rate, centre=centre)
                if isinstance(recording, LiveRecording):
                    stack.enter_context(closing(recording))
            source, antennas = recording, recording.antennas
            sample_rate, centre = recording.sample_rate, recording.tunings[0].frequency
            array = recording.settings.get("array") if array is None else array
        settings: dict[str, Any] = {"array": antennas if array is None else array}
        settings |= {
            "sample_rate": sample_rate,
            "centre": centre or 0.0,
            "tune": tune,
            "scan": scan,
        }
        settings |= {"bandwidth": bandwidth, "out_rate": out_rate}
        if math.prod(geometry_or_shape(settings["array"])) != antennas:
            raise InputError(
                f"The recording has {antennas} antennas, which is not the array's number."
            )
        gathering, senders, missed = _looked_at(source, settings, everything, progress)
    senders.sort(key=lambda each: (each.channel_hz or 0, -each.sinr_db))
    looked, findings, has_settings = gathering.snapshots, [], False
    if isinstance(source, np.ndarray):
        said = notes.of_the_rest(looked, len(source), False)
    else:
        findings, has_settings = list(map(vars, source.findings)), "users" in source.settings
        is_retuned = everything or any(each.start == looked for each in source.tunings)
        said = notes.of_the_rest(looked, source.snapshots, is_retuned)
    detect = Proposal([], []) if has_settings else proposal(senders, sample_rate, centre or 0.0)
    said += gathering.notes + notes.of_strays(missed, sample_rate) + notes.of_fading(senders)
    said += notes.of_cells(senders)
    return Inspection(
        senders,
        findings + notes.placed(gathering.findings, senders),
        detect.flags,
        separate_flags(gathering.separator.selection),
        looked,
        sample_rate,
        said + detect.notes,
    )


def _looked_at(
    source: np.ndarray | Opened,
    settings: dict[str, Any],
    everything: bool,
    progress: Callable[[int], object],
) -> tuple[Gathering, list[Sender], list[float]]:
    """And the frequencies of stations that are missed. A scan is kept if it names more senders."""
    antennas = source.shape[1] if isinstance(source, np.ndarray) else source.antennas
    pieces, most = _pieces(source), MAX_BYTES // (SAMPLE_BYTES * antennas)
    head = list(_first(pieces, min(WHOLE_SNAPSHOTS, most)))
    if (count := sum(len(each[0]) for each in head)) < LEAST_SNAPSHOTS:
        raise InputError(
            f"The recording has {count} snapshots, and at least {LEAST_SNAPSHOTS} are needed. A "
            "modulation is named from about 300 symbols."
        )
    snapshots, rate, centre = [x[0] for x in head], settings["sample_rate"], settings["centre"]
    stations, limit = stations_of(snapshots), None if everything else most

    def look(
        given: dict[str, Any], told: Callable[[int], object]
    ) -> tuple[Gathering, list[Sender]]:
        gathering, *wide = _gathered(head, pieces, stations, given, limit, told)
        with one_blas_thread():
            return gathering, listed(gathering, wide, snapshots, centre)

    gathering, senders = look(settings, progress)
    if gathering.separator.selection:
        return gathering, senders, []
    missed = strays(stations, senders, rate or 1.0, centre)
    can_repeat = not everything or isinstance(source, np.ndarray | Recording)
    if missed and can_repeat and (width := width_of(stations, settings)) and width <= rate / 2:
        if everything:
            pieces = itertools.islice(_pieces(source), len(head), None)
        scan, more = look(settings | {"scan": True, "bandwidth": width}, lambda _: progress(0))
        if _named(more) > _named(senders):
            return scan, more, []
    return gathering, senders, missed


def _named(senders: list[Sender]) -> int:
    """Each tone of a wide FSK passes for on-off keying."""
    return sum(each.modulation not in ("unknown", "ook") for each in senders)


def _pieces(source: np.ndarray | Opened) -> Iterator[Piece]:
    if isinstance(source, np.ndarray):
        yield from ((source[at : at + WINDOW], False) for at in range(0, len(source), WINDOW))
        return
    done, size = 0, min(WINDOW, MAX_BYTES // 16 // (SAMPLE_BYTES * source.antennas))
    while (chunk := source.chunk(done, size)) and chunk.frequency == source.tunings[0].frequency:
        yield chunk.samples, chunk.lost != 0
        done += chunk.count


def _first(pieces: Iterator[Piece], count: int) -> Iterator[Piece]:
    while count > 0 and (piece := next(pieces, None)):
        count -= len(piece[0])
        yield piece


def _gathered(
    head: list[Piece],
    pieces: Iterator[Piece],
    stations: list[Heard],
    settings: dict[str, Any],
    most: int | None,
    progress: Callable[[int], object],
) -> list[Gathering]:
    """Of up to `most` snapshots. After a scan's come those of stations too wide for it."""
    count = sum(len(each[0]) for each in head)

    def feed(gathering: Gathering, some: Iterable[Piece], counts: bool) -> None:
        for snapshots, after_gap in some:
            gathering.push(snapshots, after_gap)
            progress(len(snapshots) * counts)

    asks = settings["tune"] is not None or settings["scan"]
    if not (asks or settings["bandwidth"] or settings["out_rate"]):
        feed(whole := Gathering(Separator(**settings), progress), head, False)
        is_crowded = any(each["cause"] == "crowded" for each in whole.findings)
        width = width_of(stations, settings) if is_crowded else None
        if not width or width > settings["sample_rate"] / 2:
            progress(count)
            feed(whole, () if most else pieces, True)
            whole.finish()
            return [whole]
        settings = settings | {"scan": True, "bandwidth": width}
    elif not (settings["bandwidth"] or settings["out_rate"]):
        settings = settings | {"bandwidth": width_of(stations, settings)}
    rest = _first(pieces, min(CHANNEL_SNAPSHOTS, most) - count) if most else pieces
    feed(channels := Gathering(Separator(**settings), progress), itertools.chain(head, rest), True)
    channels.finish()
    gatherings, chosen = [channels], channels.separator.selection
    for each in wide_channels(stations, chosen) if chosen and chosen.scans else ():
        feed(wide := Gathering(Separator(**settings | each), progress), head, False)
        wide.finish()
        gatherings.append(wide)
    return gatherings
