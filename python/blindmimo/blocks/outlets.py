"""Puts the separator's channels on a block's outputs, with their tags."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pmt

from ..separation.branches import Key
from ..separation.results import Event, Separation, place_of, widened
from .shell import Shell
from .timeline import FREQUENCY_KEY

RATE_KEY = pmt.intern("rx_rate")
TAG_KEYS = {"start": pmt.intern("source_start"), "stop": pmt.intern("source_stop")}


@dataclass
class _Slot:
    ports: range
    key: Key = None
    end: int = 0  # of its samples, on the separator's count
    is_open: bool = False


class Outlets:
    """So many `slots` of `width` outputs each. A channel takes a slot while it is on the air."""

    def __init__(self, block: Shell, slots: int, width: int) -> None:
        self._block = block
        self._slots = [_Slot(range(n * width, (n + 1) * width)) for n in range(slots)]
        self._used: list[_Slot] = []  # the one that has been free for longest comes first
        self._shut_out: set[Key] = set()

    def begin(self, keys: list[Key], sample: int, rate: float | None) -> None:
        """New settings hold from that sample on, with those channels. A rate is tagged if given."""
        self.fill_to(sample, everywhere=True)
        self._used, self._shut_out = [], set()
        for slot in self._slots:
            slot.key, slot.is_open, slot.end = None, False, sample
            if rate:
                self._tag(slot, sample, RATE_KEY, pmt.from_double(rate))
        for key in keys:
            self._slot_for(key, sample)

    def put_out(self, key: Key, separation: Separation, is_open: bool) -> range | None:
        """Gives the channel's outputs, or None if all are taken."""
        slot = None if key in self._shut_out else self._slot_for(key, separation.first)
        self._shut_out = self._shut_out | {key} if is_open and not slot else self._shut_out - {key}
        if not slot:
            return None
        self._fill(slot, separation.first)
        samples = widened(separation.samples[:, : len(slot.ports)], len(slot.ports), axis=1)
        for port, own in zip(slot.ports, samples.T, strict=True):
            self._block.emit(port, own)
        slot.end, slot.is_open = separation.first + len(separation), is_open
        return slot.ports

    def fill_to(self, sample: int, everywhere: bool = False) -> None:
        """Zeros, for the outputs that have no channel on the air."""
        for slot in self._slots:
            if everywhere or not slot.is_open:
                self._fill(slot, sample)

    def pass_on(self, sample: int, tag: Any) -> None:
        """To every output, which must not have got beyond it unless bursts have pushed it on."""
        for slot in self._slots:
            self._tag(slot, max(sample, slot.end), tag.key, tag.value, tag.srcid)

    def mark(self, event: Event, port: int, message: Any, end: int) -> None:
        """For samples that have just been put out, up to `end`."""
        if port < self._block.connected_outputs:
            offset = self._block.next_offset(port) + place_of(event) - end
            self._block.add_item_tag(port, max(offset, 0), TAG_KEYS[event.kind], message)

    def _slot_for(self, key: Key, sample: int) -> _Slot | None:
        own = [slot for slot in self._used if slot.key == key]
        fresh = [slot for slot in self._slots if slot not in self._used]
        free = [slot for slot in self._used if not slot.is_open and slot.end <= sample]
        if not (found := own or fresh or free):
            return None
        slot = found[0]
        self._used = [each for each in self._used if each is not slot] + [slot]
        if not own:
            slot.key, slot.is_open = key, True
            if key is not None:
                self._tag(slot, max(sample, slot.end), FREQUENCY_KEY, pmt.from_double(key))
        return slot

    def _fill(self, slot: _Slot, sample: int) -> None:
        if sample > slot.end:
            for port in slot.ports:
                self._block.emit(port, np.broadcast_to(np.complex64(0), sample - slot.end))
            slot.end = sample

    def _tag(self, slot: _Slot, sample: int, *fields: Any) -> None:
        for port in slot.ports:
            if port < self._block.connected_outputs:
                offset = self._block.next_offset(port) + sample - slot.end
                self._block.add_item_tag(port, offset, *fields)


def message_of(event: Event, time_of: Callable[[int], float], **more: object) -> Any:
    """The fields that have a value, and the time at which it was on the air."""
    time = float(time_of(event.snapshot if event.heard_at is None else event.heard_at))
    facts = asdict(event) | more | {"time": time}
    return pmt.to_pmt({name: value for name, value in facts.items() if value is not None})
