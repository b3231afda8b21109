"""`inspect`: the senders of a recording, each with its measurements."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from ..antennas.arrays import geometry_or_shape
from ..band.channeliser import SKIRT
from ..band.survey import survey, width_for
from ..blas import one_blas_thread
from ..errors import InputError, snapshot_rows
from ..limits import SAMPLE_BYTES
from ..recordings.radios.live import LiveRecording
from ..recordings.reader import Opened, open_recording
from ..separation.branches import Key
from ..separation.separator import WINDOW, Separator
from .gathering import Gathered, Gathering
from .proposal import detect_flags, separate_flags
from .results import Inspection, Sender
from .sender import measured

LEAST_SNAPSHOTS = 2048
# That are looked at, of a band as it is and of its channels; and the most work for either.
WHOLE_SNAPSHOTS, CHANNEL_SNAPSHOTS, MAX_BYTES = 2**20, 2**22, 2**28
SURVEYED = 2**18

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
        gathering = _gathered(_pieces(source), settings, antennas, everything, progress)
    with one_blas_thread():
        senders = [
            _sender(gathering, key, each, centre or 0.0)
            for (key, _), each in gathering.sources.items()
            if len(each.samples)
        ]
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
    pieces: Iterator[Piece],
    settings: dict[str, Any],
    antennas: int,
    everything: bool,
    progress: Callable[[int], object],
) -> Gathering:
    most = MAX_BYTES // (SAMPLE_BYTES * antennas)
    head = list(_first(pieces, min(WHOLE_SNAPSHOTS, most)))
    if (count := sum(len(each[0]) for each in head)) < LEAST_SNAPSHOTS:
        raise InputError(
            f"The recording has {count} snapshots, and at least {LEAST_SNAPSHOTS} are needed. A "
            "modulation is named from about 300 symbols."
        )

    def feed(gathering: Gathering, some: Iterable[Piece], tell: Callable[[int], object]) -> None:
        for snapshots, after_gap in some:
            gathering.push(snapshots, after_gap)
            tell(len(snapshots))

    asks = settings["tune"] is not None or settings["scan"]
    if not (asks or settings["bandwidth"] or settings["out_rate"]):
        feed(whole := Gathering(Separator(**settings)), head, int)
        is_crowded = any(each["cause"] == "crowded" for each in whole.findings)
        width = _width_of(head, settings) if is_crowded else None
        if not width or width > settings["sample_rate"] / 2:
            progress(count)
            feed(whole, pieces if everything else (), progress)
            whole.finish()
            return whole
        settings = settings | {"scan": True, "bandwidth": width}
    elif not (settings["bandwidth"] or settings["out_rate"]):
        settings = settings | {"bandwidth": _width_of(head, settings)}
    rest = pieces if everything else _first(pieces, min(CHANNEL_SNAPSHOTS, most) - count)
    feed(channels := Gathering(Separator(**settings)), itertools.chain(head, rest), progress)
    channels.finish()
    return channels


def _width_of(head: list[Piece], settings: dict[str, Any]) -> float | None:
    if not (rate := settings["sample_rate"]):
        return None
    stations = survey(np.concatenate([each[0] for each in _first(iter(head), SURVEYED)]))
    tuned = np.atleast_1d([] if settings["tune"] is None else settings["tune"])
    return width_for(stations, (tuned - settings["centre"]) / rate, rate)


def _sender(gathering: Gathering, key: Key, own: Gathered, centre: float) -> Sender:
    separator = gathering.separator
    chosen, rate, step = separator.selection, separator.out_rate or 1.0, separator.step
    filled = chosen.bandwidth * (1 - SKIRT) / rate if chosen else 1.0
    spectrum, form = measured(own.samples, filled)
    middle = centre if key is None else key
    offset = spectrum.centre
    if form.carrier is not None and abs(form.carrier - offset) < spectrum.width / 8:
        offset = form.carrier
    return Sender(
        frequency_hz=middle + offset * rate,
        bandwidth_hz=spectrum.width * rate,
        sinr_db=own.sinr_db,
        bearing_deg=own.bearing,
        modulation=form.modulation,
        symbol_rate_hz=form.symbol_rate and form.symbol_rate * rate,
        rolloff=form.rolloff,
        fft=form.fft and round(form.fft * step),
        prefix=form.prefix and round(form.prefix * step),
        frame_len=form.header and form.header.frame_len,
        user=form.header and form.header.user,
        least_users=form.header.least_users if form.header else 1,
        on=[(start / rate, stop / rate) for start, stop in own.bursts],
        on_share=min(own.on * step / gathering.snapshots, 1.0),
        channel_hz=key,
        spectrum=(middle + spectrum.frequencies * rate, spectrum.powers),
        picture=form.picture,
    )
