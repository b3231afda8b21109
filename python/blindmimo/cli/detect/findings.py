"""Joins what the reader and the receiver each find wrong with a recording."""

from dataclasses import replace

from ...recordings.reader import AnyRecording
from ...sync.results import Event
from .feeding import Steps


def _after_swap(event: Event) -> Event:
    """The receiver does not know that I and Q were exchanged before it saw them."""
    message = event.message.replace("Give --swap-iq", "Drop --swap-iq")
    return replace(event, message=message.replace("give --swap-iq", "drop --swap-iq"))


def with_findings(recording: AnyRecording, steps: Steps) -> Steps:
    """Adds an event for each finding of the reader, as soon as it is known.

    After a wrong datatype the receiver's are left out: they describe samples that never existed.
    """
    told = set[str]()
    for step in steps:
        new = [each for each in recording.findings if each.cause not in told]
        told.update(each.cause for each in new)
        events = [Event("diagnosis", each.snapshot, each.message, each.cause) for each in new]
        is_misread = bool(recording.misreadings)
        events += [
            event
            for event in step.events
            if event.kind != "diagnosis" or not (is_misread or event.cause in told)
        ]
        if recording.swap_iq:
            events = list(map(_after_swap, events))
        yield replace(step, results=[*step.batches, *events])
