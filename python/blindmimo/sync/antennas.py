"""What a link lets the antenna stage expect."""

from ..antennas.prospect import Prospect
from ..link import Link

# A search waits for so many frames of a new signal, or symbols if they are fewer.
PATIENCE_FRAMES, PATIENCE_SYMBOLS = 3, 2048


def prospect_of(link: Link) -> Prospect:
    width, frame = min(link.bandwidth, 1.0), link.frame_snapshots
    if link.is_ofdm:
        step = link.oversampling
        symbol, prefix = round(link.ofdm.step * step), max(round(link.prefix * step), 1)
        patience = round(PATIENCE_SYMBOLS * step)
        return Prospect(patience, width, link.users, step, symbol, prefix)
    if not link.sync:
        return Prospect(frame, width, link.users, aligned=True)
    patience = min(PATIENCE_FRAMES * frame, round(PATIENCE_SYMBOLS * link.sps))
    return Prospect(patience, width, link.users, link.sps)
