"""Faults that show when the snapshots are detected again under other settings."""

from dataclasses import replace

import numpy as np

from ..link import Link
from .blind_start import SYMBOLS_A_USER, BlindStart, unframed
from .finding import Finding
from .sources import modes

MIN_TRIAL_LEN = 480  # longer frames are cut to this, so that a window holds several
MIN_STREAMS = 3  # that must agree
TOLERANCE = 0.05  # cycles in a frame: phase drift passes for so much offset
AGREEMENT = 0.25  # cycles in a frame, within which one carrier is measured
HEADROOM = 1.25  # of the suggested limit over the offset
# Pulses correlate by about 0.6 from one sample to the next at 2 samples a symbol, and by more
# above that. A stream whose symbols correlate by a third is narrower than a user.
PULSES, NARROWBAND = 0.4, 0.33
CENTRE_ERROR = 0.05  # of a spectrum's centre, in symbol rates
# An echo that moves a centre by more than the first figure makes symbols correlate by more than the
# second. A signal beyond the third is no user of this channel.
FAR, UNTILTED, NEXT_CHANNEL = 0.085, 0.1, 1.0


def mirrored(snapshots: np.ndarray, link: Link, trial: BlindStart) -> Finding | None:
    """Headers and packets tell a spectrum from its mirror image. Nothing else does."""
    if not link.header and not link.packets:
        return None
    sound = trial.sound(snapshots.conj(), link)
    if sound < MIN_STREAMS or sound <= 2 * trial.sound(snapshots, link):
        return None
    return Finding(
        "mirrored",
        "The spectrum is mirrored: the frames decode with I and Q swapped. Give --swap-iq.",
    )


def carrier(
    snapshots: np.ndarray, signals: np.ndarray, link: Link, trial: BlindStart
) -> Finding | None:
    """The detector measures an offset up to its modulation's limit, and the spectrum beyond."""
    limit = link.layout.constellation.max_cfo
    offset = _farthest_centre(signals, link)
    if abs(offset) < limit:
        offset = _farthest_carrier(snapshots, link, trial) or offset * (
            abs(offset) > link.max_cfo + CENTRE_ERROR
        )
    if abs(offset) <= link.max_cfo + TOLERANCE / min(link.frame_len, MIN_TRIAL_LEN):
        return None
    return _beyond(offset, link)


def far_carrier(signals: np.ndarray, link: Link) -> Finding | None:
    """One that the spectrum alone shows. The band's edge cuts such a user, who then passes for an
    echo or a station. Or it is received well but wrongly, if it turns by one rotation a symbol."""
    offset = _farthest_centre(signals, link, UNTILTED)
    return _beyond(offset, link) if link.max_cfo + FAR < abs(offset) < NEXT_CHANNEL else None


def _beyond(offset: float, link: Link) -> Finding:
    limit = link.layout.constellation.max_cfo
    remedy = (
        f"Give --max-cfo {min(float(f'{HEADROOM * abs(offset):.2g}'), limit):g}."
        if abs(offset) < limit
        else f"{link.modulation.upper()} allows {limit:g} at most, so retune the radio."
    )
    return Finding(
        "carrier",
        f"A carrier is {offset:+.2g} times the symbol rate from the centre, beyond --max-cfo "
        f"{link.max_cfo:g}. {remedy}",
    )


def _farthest_centre(signals: np.ndarray, link: Link, most: float = NARROWBAND) -> float:
    """Of the spectra that are as wide as a user's, in symbol rates."""
    if link.sps == 1:
        return 0.0
    streams, correlations = modes(signals, 1)
    later = abs((streams[:, link.sps :] * streams[:, : -link.sps].conj()).mean(axis=1))
    users = correlations[(abs(correlations) > PULSES) & (later < most)]
    return float(max(np.angle(users) / (2 * np.pi) * link.sps, key=abs, default=0.0))


def _farthest_carrier(snapshots: np.ndarray, link: Link, trial: BlindStart) -> float:
    """The largest offset that one user shows in half of the frames."""
    length = min(link.frame_len, max(MIN_TRIAL_LEN, SYMBOLS_A_USER * link.users))
    anyone = replace(unframed(link, length), max_cfo=link.layout.constellation.max_cfo)
    found = np.array(trial.outcome(snapshots, anyone).offsets)
    rank = max(len(found) // (2 * link.users), MIN_STREAMS - 1)
    # Streams that are poor for another reason show offsets too, but not the same one.
    agreeing = (abs(found - found[:, None]) < AGREEMENT / anyone.frame_len).sum(axis=1)
    offsets = sorted(found[agreeing >= MIN_STREAMS].tolist(), key=abs, reverse=True)
    return offsets[rank] if rank < len(offsets) else 0.0
