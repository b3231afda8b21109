"""A grant's modulation, code rate and transport block size: 3GPP TS 38.214, section 5.1.3."""

import math
from fractions import Fraction

# Tables 5.1.3.1-1 and -2: by bits a symbol, the code rates times 1024.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}
MCS = {
    table: [(bits, Fraction(rate) / 1024) for bits, rates in own.items() for rate in rates]
    for table, own in _RATES.items()
}
# Table 5.1.3.2-1, in bytes.
_SMALL = (
    *range(3, 25),
    *range(26, 49, 2),
    *range(51, 73, 3),
    *range(76, 97, 4),
    *(101, 106, 111, 116, 123, 129, 133, 141, 145, 149, 153, 157, 161, 165, 169),
    *range(177, 242, 8),
    *range(253, 286, 8),
    *range(301, 358, 8),
    *(372, 388, 405, 421, 437, 453, 469, 478),
)
MAX_SMALL_BITS, MAX_ELEMENTS_A_PRB = 3824, 156


def block_bits(elements_a_prb: int, prbs: int, bits_per_symbol: int, rate: Fraction) -> int:
    """Of one layer, with no overhead."""
    room = min(elements_a_prb, MAX_ELEMENTS_A_PRB) * prbs * bits_per_symbol * rate
    if room <= MAX_SMALL_BITS:
        step = 2 ** max(3, int(room).bit_length() - 7)
        return next(8 * each for each in _SMALL if 8 * each >= room // step * step)
    step = 2 ** (int(room - 24).bit_length() - 6)
    bits = max(3840, step * math.floor((room - 24) / step + Fraction(1, 2))) + 24
    count = -(-bits // 3816) if rate <= Fraction(1, 4) else -(-bits // 8424) if bits > 8448 else 1
    return 8 * count * -(-bits // (8 * count)) - 24
