"""The stations that the band's spectrum shows, and the channels in which they are measured."""

import itertools
from typing import Any

import numpy as np

from ..band.selection import Selection
from ..band.survey import MAX_BINS, Heard, survey, usual_width, width_for
from .results import Sender

SURVEYED = 2**18
TOO_WIDE, MAX_WIDE = 1.1, 6  # over a scan's channel; and how many such stations are tuned to
ROOMY = 1.4  # a channel that shows a station's skirts and the noise, over one that just holds it
LEAST_SNR, LEAST_BINS = 0.1, 6  # of a station that must be accounted for: less may be a spur


def stations_of(head: list[np.ndarray]) -> list[Heard]:
    """From frames all over these snapshots."""
    snapshots = np.concatenate(head)
    if len(snapshots) > SURVEYED:
        count = SURVEYED // MAX_BINS
        starts = np.arange(count) * (len(snapshots) // count)
        snapshots = snapshots[np.add.outer(starts, np.arange(MAX_BINS)).ravel()]
    return survey(snapshots)


def width_of(stations: list[Heard], settings: dict[str, Any]) -> float | None:
    """A channel's, in hertz. It is roomy as far as the neighbours and the band's edges allow."""
    if not (rate := settings["sample_rate"]):
        return None
    tuned = np.atleast_1d([] if settings["tune"] is None else settings["tune"])
    tuned = (tuned - settings["centre"]) / rate
    if not (least := width_for(stations, tuned, rate)):
        return None
    stations = [each for each in stations if _is_clear(each)]
    places = tuned if len(tuned) else np.array([each.frequency for each in stations])
    rooms = [1 - 2 * abs(place) for place in places]
    for place, each in itertools.product(places, stations):
        if (apart := abs(place - each.frequency)) > each.width:
            rooms.append(2 * apart - each.width if len(tuned) else apart)
    room = min(rooms, default=0) * rate
    wider = (usual_width([each * least / rate], rate) for each in (ROOMY / 1.1, 1))
    return next((each for each in wider if each <= room), least)


def wide_channels(stations: list[Heard], chosen: Selection) -> list[dict[str, Any]]:
    """The settings for those that a scan cuts up."""
    rate, channels = chosen.sample_rate, []
    for each in stations:
        width = min(usual_width([each.width], rate), (1 - 2 * abs(each.frequency)) * rate)
        if min(each.width * rate, width) > TOO_WIDE * chosen.bandwidth:
            tune = float(chosen.centre + each.frequency * rate)
            channels.append({"scan": False, "tune": tune, "bandwidth": width, "out_rate": None})
    return channels[:MAX_WIDE]


def strays(stations: list[Heard], senders: list[Sender], rate: float, centre: float) -> list[float]:
    """The frequencies of those that no listed sender stands for, as when they share a direction."""
    clear = [each for each in stations if _is_clear(each)]
    places = np.array([centre + each.frequency * rate for each in clear])
    is_listed = np.zeros(len(clear), bool)
    for sender in senders:
        is_inside = abs(places - sender.frequency_hz) < sender.bandwidth_hz
        filled = rate * sum(x.width for x, inside in zip(clear, is_inside, strict=True) if inside)
        if (
            sender.modulation != "unknown"
            or is_inside.sum() < 2
            or filled > sender.bandwidth_hz / 2
        ):
            is_listed |= is_inside
    return sorted(places[~is_listed].tolist()) if len(clear) > 1 else []


def _is_clear(station: Heard) -> bool:
    return station.snr > LEAST_SNR and station.width > LEAST_BINS / MAX_BINS
