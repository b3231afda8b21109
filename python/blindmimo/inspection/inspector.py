"""`inspect`: the senders of a recording, each with its measurements."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from ..antennas.arrays import geometry_or_shape
from ..band.selection import Selection
from ..band.survey import Heard, survey, usual_width, width_for
from ..blas import one_blas_thread
from ..errors import InputError, snapshot_rows
from ..limits import SAMPLE_BYTES
from ..recordings.radios.live import LiveRecording
from ..recordings.reader import Opened, open_recording
from ..separation.separator import WINDOW, Separator
from .gathering import Gathering
from .listing import listed
from .proposal import detect_flags, separate_flags
from .results import Inspection

LEAST_SNAPSHOTS = 2048
# That are looked at, of a band as it is and of its channels; and the most work for either.
WHOLE_SNAPSHOTS, CHANNEL_SNAPSHOTS, MAX_BYTES = 2**20, 2**22, 2**28
SURVEYED = 2**18
TOO_WIDE, MAX_WIDE = 1.1, 6  # over a scan's channel; and how many such stations are tuned to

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
    antennas is scanned. The other keywords are those of `Separator`. `progress` is told of
    snapshots.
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
        pieces, most = _pieces(source), MAX_BYTES // (SAMPLE_BYTES * antennas)
        head = list(_first(pieces, min(WHOLE_SNAPSHOTS, most)))
        gathering, *wide = _gathered(head, pieces, settings, None if everything else most, progress)
    with one_blas_thread():
        senders = listed(gathering, wide, [each[0] for each in head], centre or 0.0)
    senders.sort(key=lambda each: (each.channel_hz or 0, -each.sinr_db))
    findings = [] if isinstance(source, np.ndarray) else list(map(vars, source.findings))
    has_settings = not isinstance(source, np.ndarray) and "users" in source.settings
    return Inspection(
        senders,
        findings + gathering.findings,
        [] if has_settings else detect_flags(senders, sample_rate, centre or 0.0),
        separate_flags(gathering.separator.selection),
        gathering.snapshots,
        sample_rate,
    )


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
    settings: dict[str, Any],
    most: int | None,
    progress: Callable[[int], object],
) -> list[Gathering]:
    """Of up to `most` snapshots. After a scan's come those of stations too wide for it."""
    if (count := sum(len(each[0]) for each in head)) < LEAST_SNAPSHOTS:
        raise InputError(
            f"The recording has {count} snapshots, and at least {LEAST_SNAPSHOTS} are needed. A "
            "modulation is named from about 300 symbols."
        )

    def feed(gathering: Gathering, some: Iterable[Piece], counts: bool) -> None:
        for snapshots, after_gap in some:
            gathering.push(snapshots, after_gap)
            progress(len(snapshots) * counts)

    asks = settings["tune"] is not None or settings["scan"]
    if not (asks or settings["bandwidth"] or settings["out_rate"]):
        feed(whole := Gathering(Separator(**settings), progress), head, False)
        is_crowded = any(each["cause"] == "crowded" for each in whole.findings)
        width = _width_of(head, settings) if is_crowded else None
        if not width or width > settings["sample_rate"] / 2:
            progress(count)
            feed(whole, () if most else pieces, True)
            whole.finish()
            return [whole]
        settings = settings | {"scan": True, "bandwidth": width}
    elif not (settings["bandwidth"] or settings["out_rate"]):
        settings = settings | {"bandwidth": _width_of(head, settings)}
    rest = _first(pieces, min(CHANNEL_SNAPSHOTS, most) - count) if most else pieces
    feed(channels := Gathering(Separator(**settings), progress), itertools.chain(head, rest), True)
    channels.finish()
    gatherings = [channels]
    for each in _wide_channels(head, channels.separator.selection):
        feed(wide := Gathering(Separator(**settings | each), progress), head, False)
        wide.finish()
        gatherings.append(wide)
    return gatherings


def _stations(head: list[Piece]) -> list[Heard]:
    return survey(np.concatenate([each[0] for each in _first(iter(head), SURVEYED)]))


def _wide_channels(head: list[Piece], chosen: Selection | None) -> list[dict[str, Any]]:
    if not chosen or not chosen.scans:
        return []
    rate, channels = chosen.sample_rate, []
    for each in _stations(head):
        width = min(usual_width([each.width], rate), (1 - 2 * abs(each.frequency)) * rate)
        if min(each.width * rate, width) > TOO_WIDE * chosen.bandwidth:
            tune = float(chosen.centre + each.frequency * rate)
            channels.append({"scan": False, "tune": tune, "bandwidth": width, "out_rate": None})
    return channels[:MAX_WIDE]


def _width_of(head: list[Piece], settings: dict[str, Any]) -> float | None:
    if not (rate := settings["sample_rate"]):
        return None
    tuned = np.atleast_1d([] if settings["tune"] is None else settings["tune"])
    return width_for(_stations(head), (tuned - settings["centre"]) / rate, rate)
