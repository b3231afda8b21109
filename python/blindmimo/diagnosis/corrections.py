"""Tells the user what the antenna stage has corrected."""

import numpy as np

from ..antennas.notices import Impulse, Incoherence, Notice
from .finding import MAX_LISTED, Finding, antennas, out_of_step
from .hardware import mirrored_antennas

FAR_GAIN_DB = 20.0  # from the median antenna's. Radios' own channels differ by less.
IN_STEP = "The antennas are in step again."


def findings_of(item: Notice) -> list[Finding]:
    if isinstance(item, Impulse):
        message = (
            "Impulses, such as ignition noise or clicks, stand far above the signals. They are "
            "blanked, and filled in from the samples beside them."
        )
        return [Finding("impulses", message)]
    if isinstance(item, Incoherence):
        if item.is_mirrored:
            return [mirrored_antennas(np.array(item.antennas))]
        message = (
            f"The signal on {antennas(item.antennas)} is not coherent with that on the others, at "
            "any steady delay or frequency offset, so one sender can pass for two. Give all radios "
            "one reference clock and one frequency, and check that their files belong together."
        )
        return [Finding("incoherent", message)]
    before, after, found = item.before, item.after, []
    if not np.array_equal(before.delays, after.delays):
        delays = after.delays - after.delays.min()
        message = f"{out_of_step(delays)} This is corrected."
        found.append(Finding("antenna-delays", message if delays.any() else IN_STEP))
    if not np.array_equal(before.offsets != 0, after.offsets != 0) and after.offsets.any():
        found.append(_oscillators(after.offsets))
    decibels = -20 * np.log10(after.gains)
    if not np.array_equal(before.gains, after.gains) and abs(decibels).max() > FAR_GAIN_DB:
        far = antennas(np.flatnonzero(abs(decibels) > FAR_GAIN_DB))
        message = (
            f"The gain on {far} is up to {abs(decibels).max():.0f} dB from the others'. This is "
            "corrected. Set all gains alike, or the converters' own noise may limit the weak ones."
        )
        found.append(Finding("antenna-gains", message))
    if after.fill.shape[1] > before.fill.shape[1]:
        total, lacking = after.fill.shape
        message = (
            f"The {total} antennas hold only {total - lacking} independent signals, as when their "
            f"mean was subtracted. This is allowed for, and they count as {total - lacking}."
        )
        found.append(Finding("low-rank", message))
    return found


def _oscillators(offsets: np.ndarray) -> Finding:
    parts = [
        f"{offset:+.3g} on {antennas(np.flatnonzero(offsets == offset))}"
        for offset in np.unique(offsets[offsets != 0])[:MAX_LISTED]
    ]
    return Finding(
        "oscillators",
        "The antennas are not on one oscillator. Their frequency offsets, in cycles a sample, are "
        f"{'; '.join(parts)}. A steady offset is corrected, but drift and phase noise are not. "
        "Give all radios one reference clock.",
    )
