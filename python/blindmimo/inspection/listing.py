"""Turns the separator's sources into a list of senders, with each of them once."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..antennas.bearings import Compass
from ..antennas.geometry import Geometry
from ..band.channeliser import SKIRT
from ..dsp.linalg import TINY, adjoint
from ..frames.constellations import MODULATIONS
from ..separation.branches import Key
from .gathering import KEPT_SAMPLES, MAX_BURSTS, Gathered, Gathering
from .headers import MAX_SLOT, Header
from .lines import turned
from .measured import Form
from .numerology import numerology_of
from .ofdm_users import User, bursts_of, users_of
from .pauses import header_across
from .results import Sender
from .sender import measured

MAX_TRIED = 2**22  # samples of all antennas, on which the OFDM receiver is tried
PREAMBLE = 12  # OFDM symbols, that are passed over
SHOWN = 3000  # symbols
SHARED = 64  # OFDM symbols, for which sources must be on together to be received together
SAME_TIME = 0.05  # by which the shares of the time differ, of sources that come and go together


def listed(
    gathering: Gathering, wide: list[Gathering], head: list[np.ndarray], centre: float
) -> list[Sender]:
    """`wide` are tuned to stations that the first has cut up. `head` are the first snapshots."""
    whole = [one for each in wide for one in _senders(each, head, centre)]
    rest = [
        each
        for each in _senders(gathering, head, centre)
        if not any(_overlap(one, each) for one in whole)
    ]
    return [each for each in whole + rest if not any(_is_copy(each, x) for x in rest)]


def _overlap(one: Sender, other: Sender) -> bool:
    """In frequency, and in time."""
    widths = sorted([one.bandwidth_hz, other.bandwidth_hz])
    is_near = abs(one.frequency_hz - other.frequency_hz) < widths[1] / 2 + widths[0] / 4
    return is_near and one.on[0][0] < other.on[-1][1] and other.on[0][0] < one.on[-1][1]


def _is_copy(one: Sender, other: Sender) -> bool:
    """Whether the first belongs to the channel of the second, where it is heard too."""
    own, theirs = (abs(one.frequency_hz - (each.channel_hz or 0)) for each in (one, other))
    is_inside = abs(one.frequency_hz - (one.channel_hz or 0)) < one.bandwidth_hz / 8
    return theirs < own and not is_inside and _overlap(one, other)


def _senders(gathering: Gathering, head: list[np.ndarray], centre: float) -> list[Sender]:
    found = [
        _sender(gathering, key, each, centre)
        for (key, _), each in gathering.sources.items()
        if len(each.samples)
    ]
    senders = [each for each, _ in found]
    is_whole = gathering.snapshots == sum(map(len, head)) and not gathering.separator.selection
    if is_whole and {each.modulation for each in senders} == {"unknown"}:
        beam = _sender(gathering, None, _loudest_beam(gathering, head), centre)
        users = _ofdm_users(gathering, senders, *beam, head, centre) if beam[1].fft else []
        return users or senders
    untried = sorted(found, key=lambda each: -each[0].sinr_db)
    while ofdm := next((each for each in untried if each[1].fft), None):
        group = [each for each, _ in untried if each is ofdm[0] or _may_be_with(ofdm[0], each)]
        untried = [each for each in untried if each[0] not in group]
        if users := _ofdm_users(gathering, group, *ofdm, head, centre):
            senders = [each for each in senders if each not in group] + users
    return senders


def _loudest_beam(gathering: Gathering, head: list[np.ndarray]) -> Gathered:
    """While source is on. Nulling a sender's own distortion can hide its prefix."""
    beam = copy(max(gathering.sources.values(), key=lambda each: each.on))
    snapshots = np.concatenate(head)[beam.bursts[0][0] : beam.bursts[-1][1]][:KEPT_SAMPLES]
    snapshots = np.nan_to_num(snapshots / (abs(snapshots).max(initial=0) + TINY))
    beam.samples = snapshots @ np.linalg.eigh(adjoint(snapshots) @ snapshots)[1][:, -1]
    beam.bearing = None
    return beam


def _may_be_with(ofdm: Sender, other: Sender) -> bool:
    """A mixture of OFDM senders and their echoes need not show its prefix."""
    is_alike = other.modulation == "unknown" and other.bandwidth_hz > ofdm.bandwidth_hz / 2
    is_same = (other.fft, other.prefix) == (ofdm.fft, ofdm.prefix)
    return (is_same or is_alike) and other.channel_hz == ofdm.channel_hz and _overlap(ofdm, other)


def _ofdm_users(
    gathering: Gathering,
    group: list[Sender],
    first: Sender,
    form: Form,
    head: list[np.ndarray],
    centre: float,
) -> list[Sender]:
    assert form.fft and form.prefix
    separator = gathering.separator
    rate = (separator.out_rate or 1.0) * separator.step
    start, stop = _shared_burst(first, group, rate, sum(map(len, head)))
    start += min((stop - start) // 5, PREAMBLE * (first.fft or 0))
    most, whole = MAX_TRIED // head[0].shape[1], np.concatenate(head)
    snapshots = whole[start:stop][:most]
    snapshots = turned(snapshots.T, (first.frequency_hz - centre) / rate).T
    lengths = form.fft * separator.step, (form.fft + form.prefix) * separator.step
    found = numerology_of(snapshots, *lengths, first.bandwidth_hz / rate)
    if not found or not (users := users_of(snapshots, len(group), found)):
        return []
    first = replace(first, frequency_hz=float(first.frequency_hz + found.carrier * rate))
    if len(users) < len(group):
        gathering.notes.append(
            f"The separator counts {len(group)} sources in the band of an OFDM sender, and "
            f"{len(users)} could be received. The rest are echoes, or senders that are not listed."
        )
    timed = [first] * len(users)
    if np.ptp([each.on_share for each in group]) > SAME_TIME and len(users) > 1:
        still = turned(whole.T, (first.frequency_hz - centre) / rate).T
        timed = [_timed(first, each, rate, len(still)) for each in bursts_of(still, users)]
    bearings: list[float | None] = [first.bearing_deg]
    if len(group) > 1 or len(users) > 1:
        array, bearings = separator.array, [None] * len(users)
        places = array.in_wavelengths(first.frequency_hz) if isinstance(array, Geometry) else None
        if places is not None:
            bearings = Compass(places).bearings(np.array([each.channel for each in users]).T)
    return [_received(*each) for each in zip(timed, users, bearings, strict=True)]


def _shared_burst(first: Sender, group: list[Sender], rate: float, end: int) -> tuple[int, int]:
    """In snapshots: the first one's longest, cut to where the others are on too."""
    start, stop = 0, end
    for each in (first, *group):
        bursts = np.rint(np.multiply(each.on, rate)).astype(int).clip(start, stop)
        if each is first or np.diff(bursts).max() > SHARED * (first.fft or 0):
            start, stop = bursts[np.diff(bursts).argmax()]
    return start, stop


def _timed(sender: Sender, bursts: np.ndarray, rate: float, snapshots: int) -> Sender:
    if not len(bursts):
        return sender
    on = [(start, stop) for start, stop in (bursts[:MAX_BURSTS] / rate).tolist()]
    return replace(sender, on=on, on_share=float(np.diff(bursts).sum() / snapshots))


def _received(sender: Sender, user: User, bearing: float | None) -> Sender:
    link = user.link
    return replace(
        sender,
        sinr_db=user.sinr_db,
        bearing_deg=bearing,
        subcarriers=link.subcarriers,
        subcarrier_modulation=link.modulation,
        link=link,
        searched=min(len(user.symbols) * link.symbols // link.frame_len // 3, MAX_SLOT),
        error_hz=sender.bandwidth_hz / link.subcarriers / 100,
        picture=user.symbols[:SHOWN],
        **_framing(user.header),
    )


def _framing(header: Header | None) -> dict[str, Any]:
    names = "frame_len", "user", "code"
    return {"header": header} | {name: header and getattr(header, name) for name in names}


def _sender(gathering: Gathering, key: Key, own: Gathered, centre: float) -> tuple[Sender, Form]:
    gathering.progress(0)
    separator = gathering.separator
    chosen, rate, step = separator.selection, separator.out_rate or 1.0, separator.step
    filled = chosen.bandwidth * (1 - SKIRT) / rate if chosen else 1.0
    spectrum, form = measured(own.samples, filled)
    middle = centre if key is None else key
    if form.modulation in MODULATIONS and not form.header and len(own.bursts) > 1:
        form = replace(form, header=header_across(np.concatenate(own.stretch), spectrum, form))
    offset, error = spectrum.centre, max(0.5 / len(spectrum.powers), spectrum.width / 200)
    if form.carrier is not None and abs(form.carrier - offset) < spectrum.width / 8:
        offset, error = form.carrier, 0.2 / len(own.samples)
    fft = round(form.fft * step) if form.fft else None
    sender = Sender(
        frequency_hz=middle + offset * rate,
        bandwidth_hz=spectrum.width * rate,
        sinr_db=own.sinr_db,
        bearing_deg=own.bearing,
        modulation=form.modulation,
        symbol_rate_hz=form.symbol_rate and form.symbol_rate * rate,
        rolloff=form.rolloff,
        fft=fft,
        prefix=round(step / form.symbol_rate) - fft if fft and form.symbol_rate else None,
        subcarriers=None,
        subcarrier_modulation=None,
        on=[(start / rate, stop / rate) for start, stop in own.bursts],
        on_share=min(own.on * step / gathering.snapshots, 1.0),
        channel_hz=key,
        searched=form.searched,
        error_hz=error * rate,
        link=None,
        spectrum=(middle + spectrum.frequencies * rate, spectrum.powers),
        picture=form.picture,
        **_framing(form.header),
    )
    return sender, form
