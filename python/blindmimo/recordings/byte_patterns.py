"""Tells from their bytes which datatype samples have.

What an antenna receives lies around zero, and seldom reaches full scale. With the wrong sign it
lies at both ends of the range. In the wrong byte order, integers fill the range evenly, and floats
have exponents of every size. With the wrong width, I and Q are unlike, or a value's halves alike.
Clipping, dead antennas and random bytes must pass for none of these.
"""

import numpy as np

from .datatypes import Datatype

MIN_VALUES = 256
MIN_DISTINCT = 32

MAX_MIDDLE_RATIO = 0.5  # of values near zero to those near 3/4 of full scale; a sine has 0.65
MAX_GLITCH_SHARE = 1e-3
PILE_UP = 20  # values on a rail for each one step inside it; noise of a quarter step has 20
MIN_SIDE_SHARE = 0.1  # of the values near full scale, at the rarer end: DC has only one
MAX_SPREAD_RATIO = 0.7  # to evenly spread values: it passes noise of 0.4 of full scale, rms
MAX_OFFSET_RATIO = 0.7  # of the mean to the spread; low bytes on their own give 1 or more
EXPONENT_REACH = 20  # octaves from the median: 120 dB
WILD_SHARES = (0.05, 0.3)  # of floats beyond that reach: at most if right, at least if wrong
# `_unlikeness` of bytes that are two draws of one signal, at most; and of others, at least.
ALIKE, UNLIKE = 0.1, 0.2
MIN_BUNCHING = 0.15  # the size of the mean of a byte's values on a circle; 0 if it takes any
MIN_TOP_VALUES = 8  # a byte with fewer holds little but the sign
MIN_SKEW = 1.5  # of the logarithm of a signal's size: Gaussian noise has 2.2, and a sine 13

_FLOATS = [np.dtype(name) for name in ("<f4", ">f4", "<f8", ">f8")]


def _centred(stored: bytes, part: np.dtype) -> np.ndarray:
    values = np.frombuffer(stored, part).astype(np.int64)
    return values - 2 ** (8 * part.itemsize - 1) if part.kind == "u" else values


def _other_sign(part: np.dtype) -> np.dtype:
    return np.dtype(f"{part.str[0]}{'i' if part.kind == 'u' else 'u'}{part.itemsize}")


def _is_clipped(values: np.ndarray, part: np.dtype) -> bool:
    """Whether values pile up on both rails. With the wrong sign they thin out from there."""
    top = 2 ** (8 * part.itemsize - 1) - 1
    return all(
        np.sum(side == top) > PILE_UP * (np.sum(side == top - 1) + 1) for side in (values, ~values)
    )


def _lies_at_both_ends(stored: bytes, part: np.dtype) -> bool:
    values = _centred(stored, part)
    if len(np.unique(values)) <= 2:  # a hard limiter, or noise below one step
        return False
    if _is_clipped(values, part):
        return False
    eighths = np.where(values < 0, ~values, values) >> (8 * part.itemsize - 4)
    counts, outer = np.bincount(eighths, minlength=8), values[eighths == 7]
    allowed = MAX_MIDDLE_RATIO * counts[5:7].sum() + MAX_GLITCH_SHARE * len(values)
    return bool(
        counts[:2].sum() <= allowed
        and 2 * len(outer) >= counts.max()
        and MIN_SIDE_SHARE < np.mean(outer < 0) < 1 - MIN_SIDE_SHARE
    )


def _spread(distinct: bytes, part: np.dtype) -> float:
    """In the converter's steps. Each value counts once, so that rails and zeros weigh nothing."""
    values = _centred(distinct, part)
    used = int(np.bitwise_or.reduce(values))
    return float(values.std()) / max(1, used & -used)


def _fitting_integers(stored: bytes, part: np.dtype) -> np.dtype:
    distinct = np.unique(np.frombuffer(stored, f"u{part.itemsize}")).tobytes()
    values = _centred(distinct, part)
    upper_bytes = np.unique(values >> (8 * part.itemsize - 8))
    # Values that their upper bytes alone tell apart are those of an 8-bit converter, scaled up.
    if len(values) >= len(upper_bytes) + MIN_DISTINCT:
        now = min(_spread(distinct, each) for each in (part, _other_sign(part)))
        for other in (part.newbyteorder(), _other_sign(part.newbyteorder())):
            values = _centred(distinct, other)
            centred = abs(values.mean()) < MAX_OFFSET_RATIO * values.std()
            if centred and _spread(distinct, other) < MAX_SPREAD_RATIO * now:
                return _other_sign(other) if _lies_at_both_ends(stored, other) else other
    return _other_sign(part) if _lies_at_both_ends(stored, part) else part


def _wild_share(stored: bytes, part: np.dtype) -> float:
    """Of the distinct floats: those that are subnormal, not finite, or far from the others."""
    form, bits = np.finfo(part), np.frombuffer(stored, f"{part.str[0]}u{part.itemsize}")
    highest = 2**form.nexp - 1
    exponents = (np.unique(bits).astype(np.uint64) >> np.uint64(form.nmant)).astype(int) & highest
    if len(exponents) < MIN_DISTINCT:
        return 0.0
    far = abs(exponents - np.median(exponents)) > EXPONENT_REACH
    return float(np.mean(far | (exponents == 0) | (exponents == highest)))


def _has_variety(stored: bytes, size: int) -> bool:
    """Whether there are enough different values of so many bytes to judge by."""
    return len(np.unique(np.frombuffer(stored, f"u{size}"))) >= MIN_DISTINCT


def _are_floats(stored: bytes, part: np.dtype) -> bool:
    """Whether I and Q each look like floats. The low half of a double does not."""
    if not _has_variety(stored, part.itemsize) or _wild_share(stored, part) >= WILD_SHARES[0]:
        return False
    if part.itemsize == 8:
        return not _are_floats(stored, np.dtype(f"{part.str[0]}f4"))
    words = np.frombuffer(stored, "u4")  # singles or integers, made into doubles, leave few there
    return all(_has_variety(words[first::2].tobytes(), 4) for first in (0, 1))


def _has_both_signs(stored: bytes, part: np.dtype) -> bool:
    words = np.unique(np.frombuffer(stored, f"{part.str[0]}u{part.itemsize}"))
    negative = np.mean(words >> words.dtype.type(8 * part.itemsize - 1))
    return bool(MIN_SIDE_SHARE < negative < 1 - MIN_SIDE_SHARE)


def _is_skewed(stored: bytes, part: np.dtype) -> bool:
    """Whether floats trail off towards zero. Integers that pass for floats spread both ways."""
    bits = np.unique(np.frombuffer(stored, f"{part.str[0]}u{part.itemsize}"))
    low, middle, high = np.quantile(bits << bits.dtype.type(1), [0.05, 0.5, 0.95])
    return bool(middle - low > MIN_SKEW * (high - middle))


def _lanes(stored: bytes, size: int) -> np.ndarray:
    """(size, 256): how often each byte of the distinct groups of `size` bytes has each value."""
    groups = np.unique(np.frombuffer(stored, f"u{size}")).view(np.uint8).reshape(-1, size)
    return np.stack([np.bincount(lane, minlength=256) for lane in groups.T])


def _unlikeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of histograms in rows: a chi-squared distance less its bias, from 0 to 1."""
    both = first + second
    return (((first - second) ** 2 - both) / np.maximum(both, 1)).sum(axis=-1) / both.sum(axis=-1)


def _halves_differ(stored: bytes, size: int) -> float:
    lanes = _lanes(stored, size)
    return float(_unlikeness(lanes[: size // 2], lanes[size // 2 :]).max())


def _are_integers(stored: bytes, size: int) -> np.dtype | None:
    """The type of this size, if I and Q are then alike, around zero, and far from filling it."""
    if not _has_variety(stored, 2 * size) or _halves_differ(stored, 2 * size) > ALIKE:
        return None
    if size > 1 and _halves_differ(stored, size) < UNLIKE:
        return None
    fitting, stored = {}, np.unique(np.frombuffer(stored, f"u{2 * size}")).tobytes()
    for part in (np.dtype(f"{order}{kind}{size}") for order in "<>" for kind in "iu"):
        values = _centred(stored, part)
        spread, even = values.std(), 2 ** (8 * size) / 12**0.5
        if abs(values.mean()) < MAX_OFFSET_RATIO * spread < MAX_SPREAD_RATIO**2 * even:
            fitting[part] = _spread(stored, part)
    return min(fitting, key=lambda part: fitting[part], default=None)


def likely_datatype(stored: bytes) -> Datatype | None:
    """The datatype that bytes from the start of a sample clearly have, if any."""
    stored = stored[: len(stored) // 16 * 16]
    if len(stored) < 8 * MIN_VALUES:
        return None
    for part in _FLOATS:
        if (
            _are_floats(stored, part)
            and _has_both_signs(stored, part)
            and (_is_skewed(stored, part) or _halves_differ(stored, 4) > UNLIKE)
        ):
            return Datatype(part)
    fitting = (_are_integers(stored, size) for size in (1, 2, 4))
    return next((Datatype(part) for part in fitting if part is not None), None)


def _are_narrower(stored: bytes, size: int) -> bool:
    """Whether each integer of this size looks like two or four of one kind."""
    lanes = _lanes(stored, size)
    bytes_alike = size > 1 and _unlikeness(lanes[::2], lanes[1::2]).max() < ALIKE
    return bool(bytes_alike or (size == 4 and _halves_differ(stored, size) < ALIKE))


def _are_wider(stored: bytes, size: int) -> bool:
    """Whether I and Q look like the halves of one value. DC on one of them looks the same."""
    return _halves_differ(stored, 2 * size) > UNLIKE


def _has_one_sign_byte(stored: bytes, part: np.dtype) -> bool:
    """Whether I and Q each have one highest byte in use, above bytes that take any value.

    The low half of a wider value has none, and two narrower values have two.
    """
    lanes = _lanes(stored, 2 * part.itemsize)
    bunching = abs(lanes @ np.exp(2j * np.pi * np.arange(256) / 256)) / lanes[0].sum()
    is_bunched = bunching > MIN_BUNCHING + 2 / lanes[0].sum() ** 0.5
    values = np.count_nonzero(lanes, axis=1)
    # I and Q as rows, each from its highest byte
    order = slice(None, None, -1 if part.str[0] == "<" else 1)
    is_bunched, values = (each.reshape(2, -1)[:, order] for each in (is_bunched, values))
    below_top = np.cumsum(values > MIN_TOP_VALUES, axis=1) > 1
    is_lopsided = is_bunched[0, 0] != is_bunched[1, 0] and _are_wider(stored, part.itemsize)
    return not (is_lopsided or (is_bunched & below_top).any())


def _fitting_floats(stored: bytes, datatype: Datatype) -> Datatype | None:
    part, wild = datatype.part, _wild_share(stored, datatype.part)
    if _are_floats(stored, part) or not _has_variety(stored, part.itemsize):
        return datatype
    likely = likely_datatype(stored)
    if wild > WILD_SHARES[1]:
        return likely
    # A real-valued signal in singles looks like doubles in the other byte order.
    return likely if likely and likely.part.str[:2] == part.str[:2] else datatype


def fitting_datatype(stored: bytes, datatype: Datatype) -> Datatype | None:
    """`datatype`, unless these bytes clearly have another. None if none fits them."""
    part, stored = datatype.part, stored[: len(stored) // 16 * 16]
    if datatype.packed or len(stored) < MIN_VALUES * part.itemsize:
        return datatype
    if not datatype.is_integer:
        return _fitting_floats(stored, datatype)
    are_narrower = _are_narrower(stored, part.itemsize)
    single = np.dtype(f"{part.str[0]}f4")
    if are_narrower or _are_wider(stored, part.itemsize):
        if (likely := likely_datatype(stored)) and not likely.has_form_of(datatype):
            return likely
    elif part.itemsize == 4 and _are_floats(stored, single) and _is_skewed(stored, single):
        return Datatype(single)
    fitting = Datatype(_fitting_integers(stored, part))
    if fitting != datatype and (are_narrower or not _has_one_sign_byte(stored, fitting.part)):
        return None  # another sign or order would not mend the width
    return fitting
