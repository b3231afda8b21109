"""The allocation that some grants make of each slot: 3GPP TS 38.211, sections 6.3.1 and 6.4.1.1."""

from functools import lru_cache

import numpy as np

from ..allocation import Allocation, Grant
from ..frames.constellations import BITS_PER_SYMBOL, constellation
from ..waveforms.nr import PRB, SYMBOLS, slots_a_frame
from .grants import Grants, UserGrant
from .sequences import dmrs
from .sizes import block_bits
from .transport import TransportCode, TransportFormat

DMRS_AMPLITUDE = 2**0.5  # with two CDM groups free of data
MODULATION_OF = {bits: name for name, bits in BITS_PER_SYMBOL.items()}


@lru_cache(4)
def allocations(grants: Grants, native: bool = True) -> tuple[Allocation, ...]:
    """Of each slot of a radio frame."""
    width, slots = PRB * grants.prbs, slots_a_frame(grants.spacing_khz)
    by_user = [_grants_of(each, width, slots, native) for each in grants.users]
    return tuple(Allocation.of((SYMBOLS, width), each) for each in zip(*by_user, strict=True))


def _grants_of(user: UserGrant, width: int, slots: int, native: bool) -> list[Grant]:
    columns = PRB * user.first_prb + np.arange(PRB * user.prbs)
    rows, bits = np.array(user.dmrs_symbols), user.bits_per_symbol
    data_at = np.add.outer(np.delete(np.arange(SYMBOLS), rows) * width, columns).ravel()
    size = block_bits(len(data_at) // user.prbs, user.prbs, bits, user.rate)
    seed = user.rnti << 15 | user.data_scrambling_id
    packets = TransportFormat(
        TransportCode(size, user.rate, len(data_at) * bits, bits, seed, native)
    )

    comb, cover = divmod(user.dmrs_port, 2)
    pilots = columns[comb::2]
    symbols = np.add.outer(SYMBOLS * np.arange(slots), rows)
    known = dmrs(user.dmrs_scrambling_id, symbols, width // 2)[..., pilots // 2]
    known *= (DMRS_AMPLITUDE * (-1.0) ** (cover * (pilots // 2))).astype(np.float32)
    known_at, points = (
        np.add.outer(rows * width, pilots).ravel(),
        constellation(MODULATION_OF[bits]),
    )
    return [Grant(points, known_at, each.ravel(), data_at, packets) for each in known]
