"""Puts bearings into the events of each channel."""

from dataclasses import fields, replace

from ..antennas.bearings import Compass
from ..antennas.geometry import Geometry
from ..band.selection import MAX_CHANNELS
from .results import Event, HeardEvent, Separation


class Bearings:
    """Each frequency must prove the antennas' calibration for itself."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._compasses = geometry, dict[float, Compass | None]()

    def added_to(self, separation: Separation, frequency: float) -> Separation:
        events = [
            self._with_bearing(each, frequency) if isinstance(each, HeardEvent) else each
            for each in separation.events
        ]
        return replace(separation, events=events)

    def _with_bearing(self, heard: HeardEvent, frequency: float) -> Event:
        event = Event(**{each.name: getattr(heard, each.name) for each in fields(Event)})
        compass = self._compass(frequency)
        if not compass or heard.channels is None:
            return event
        return replace(event, bearing_deg=compass.bearings(heard.channels)[heard.source or 0])

    def _compass(self, frequency: float) -> Compass | None:
        if frequency not in self._compasses:
            if len(self._compasses) > 2 * MAX_CHANNELS:
                del self._compasses[next(iter(self._compasses))]
            positions = self._geometry.in_wavelengths(frequency)
            self._compasses[frequency] = None if positions is None else Compass(positions)
        return self._compasses[frequency]
