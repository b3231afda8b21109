"""Who sends what in a frame. Our header, no header and a 5G grant are three values of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .coding.interface import Code, demapped
from .coding.packets import Packet
from .errors import InputError, as_array, one_of, whole_number
from .frames.constellations import CUSTOM, MODULATIONS, Constellation, constellation, custom
from .frames.layout import FrameLayout
from .limits import MAX_FRAME_LEN, MAX_USERS

HALF_PI_BPSK = "pi/2-bpsk"
SURE_NATS = 60.0  # a prior beyond this is as good as a known bit
TELLING = 0.1  # the power of the symbols that priors give
ALIKE = 0.7  # the correlation of two users' known symbols, from which they do not tell them apart


class Format(Protocol):
    """How a user's data bits hold its bytes. `PacketFormat` describes the methods."""

    @property
    def code(self) -> Code: ...

    @property
    def capacity(self) -> int: ...

    def encode(self, user: int, packet: Packet, filler: int = 0) -> np.ndarray: ...

    def bodies(
        self, users: Sequence[int] | np.ndarray, data: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]: ...

    def parse(self, user: int, body: bytes) -> Packet | None: ...


@dataclass(frozen=True, eq=False)
class Grant:
    """One user's part. Elements are a frame's symbols in time, or a slot's in time and frequency.

    It sends nothing on the elements that are neither known nor data.
    """

    points: Constellation
    known_at: np.ndarray  # (L,) elements
    known: np.ndarray  # (L,) their symbols
    data_at: np.ndarray  # in the order of the code's bits
    packets: Format | None = None
    turns: np.ndarray | None = None  # by which each data symbol's points are multiplied
    priors: np.ndarray | None = None  # of the data bits

    @property
    def data_bits(self) -> int:
        return len(self.data_at) * self.points.bits_per_symbol

    @property
    def envelope(self) -> Constellation:
        """The points of all its data symbols."""
        return self.points if self.turns is None else constellation("qpsk")

    @cached_property
    def expected(self) -> np.ndarray | None:
        """The data symbols' means by the priors alone, if they tell enough to start a channel."""
        if self.priors is None:
            return None
        mean, _ = self.soft(np.zeros_like(self.priors))
        return mean if np.var(mean) > TELLING else None

    def is_like(self, other: "Grant") -> bool:
        """Whether their data have the same points and elements."""
        pairs = (self.envelope.points, other.envelope.points), (self.data_at, other.data_at)
        return all(np.array_equal(*each) for each in pairs)

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """The (..., n) data symbols."""
        symbols = self.points.modulate(bits)
        return symbols if self.turns is None else symbols * self.turns

    def llrs(self, symbols: np.ndarray, variance: np.ndarray, native: bool = False) -> np.ndarray:
        """From (..., elements) frames, and without the priors. A variance of zero is no symbol."""
        symbols, variance = (each.take(self.data_at, axis=-1) for each in (symbols, variance))
        if self.turns is not None:
            symbols = symbols * self.turns.conj()
        return demapped(self.points, symbols, variance, native)

    def soft(self, llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The data symbols' means and variances, by those LLRs and the priors."""
        mean, variance = self.points.soft(llrs if self.priors is None else llrs + self.priors)
        return mean if self.turns is None else mean * self.turns, variance


@dataclass(frozen=True, eq=False, init=False)
class Allocation:
    """What each user sends on the elements of a frame: T symbols, or an (S, N) OFDM grid.

    `modulations` has an entry for each user: a name, "pi/2-bpsk", or the points themselves, of unit
    mean power and in the order of their bit labels. `known` is (K, *shape), with NaN where a symbol
    is not known. `occupied` is (K, *shape) too, and false where a user is silent. The rest
    carry data, row by row. `priors` has log P(0) / P(1) of each user's data bits, or None.
    """

    shape: tuple[int, ...]
    grants: tuple[Grant, ...] = field(repr=False)

    def __init__(
        self,
        shape: int | Sequence[int],
        modulations: Sequence[str | Sequence[complex] | np.ndarray],
        *,
        known: np.ndarray | None = None,
        occupied: np.ndarray | None = None,
        priors: Sequence[np.ndarray | None] | np.ndarray | None = None,
    ) -> None:
        sides = [whole_number("shape", each, 1, MAX_FRAME_LEN) for each in np.ravel(shape).tolist()]
        if not 1 <= len(sides) <= 2 or np.prod(sides) > MAX_FRAME_LEN:
            raise InputError(
                f"shape is {shape}, but must be a frame's length, or a grid's symbols and "
                f"subcarriers, with up to {MAX_FRAME_LEN} elements."
            )
        if isinstance(modulations, str) or not isinstance(modulations, Iterable):
            raise InputError('modulations needs an entry for each user, such as ["qpsk"] * 4.')
        size = whole_number("The number of users", len(modulations), 1, MAX_USERS), *sides
        symbols = _by_user("known", np.full(size, np.nan) if known is None else known, size, "cfiu")
        sends = _by_user(
            "occupied", np.ones(size, bool) if occupied is None else occupied, size, "b"
        )
        grants = map(_grant, range(size[0]), modulations, symbols, sends)
        vars(self).update(shape=tuple(sides), grants=tuple(grants))
        if priors is not None:
            vars(self).update(grants=self.with_priors(priors).grants)

    @classmethod
    def of(cls, shape: tuple[int, ...], grants: Iterable[Grant]) -> "Allocation":
        """Internal."""
        allocation = cls.__new__(cls)
        vars(allocation).update(shape=shape, grants=tuple(grants))
        return allocation

    def checked(self, users: int, shape: tuple[int, ...]) -> "Allocation":
        """Internal: itself, if it suits those settings."""
        if (self.users, self.shape) != (users, shape):
            raise InputError(
                f"The allocation has {self.users} users on {self.shape} elements, but there are "
                f"{users} users on {shape}."
            )
        return self

    @classmethod
    def of_layout(cls, layout: FrameLayout, packets: Format | None) -> "Allocation":
        """Internal."""
        elements = np.arange(layout.frame_len)
        known_at, data_at = elements[layout.header_at], elements[layout.data_at]
        return cls.of(
            (layout.frame_len,),
            (Grant(layout.constellation, known_at, x, data_at, packets) for x in layout.headers),
        )

    @property
    def users(self) -> int:
        return len(self.grants)

    @property
    def size(self) -> int:
        """A frame's elements."""
        return int(np.prod(self.shape))

    @property
    def data_bits(self) -> list[int]:
        """Each user's, in a frame."""
        return [each.data_bits for each in self.grants]

    def with_priors(self, priors: Sequence[np.ndarray | None] | np.ndarray) -> "Allocation":
        """The same with other priors, such as a decoder's word on one frame."""
        rows = self._for_each_user("priors", priors)
        grants = []
        for grant, row in zip(self.grants, rows, strict=True):
            if row is not None and (row.dtype.kind not in "fiu" or np.isnan(row).any()):
                raise InputError("priors must be real numbers: log P(0) / P(1) of each data bit.")
            own = None if row is None else np.clip(row, -SURE_NATS, SURE_NATS).astype(np.float32)
            grants.append(replace(grant, priors=own))
        return Allocation.of(self.shape, grants)

    def build(self, bits: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """The (K, *shape) symbols that carry each user's data bits."""
        symbols, _ = self.given()
        rows = self._for_each_user("bits", bits)
        for frame, grant, row in zip(
            symbols.reshape(self.users, -1), self.grants, rows, strict=True
        ):
            if row is None or not np.isin(row, (0, 1)).all():
                raise InputError("bits must be zeros and ones, for each user.")
            frame[grant.data_at] = grant.modulate(row.astype(np.uint8))
        return symbols

    def _for_each_user(self, name: str, rows: Any) -> list[np.ndarray | None]:
        """A row may be as long as the longest, as `Detection` has them."""
        if not isinstance(rows, Sequence | np.ndarray) or len(rows) != self.users:
            raise InputError(f"{name} needs a row for each of the {self.users} users.")
        found = [None if row is None else as_array(name, row) for row in rows]
        for user, (row, count) in enumerate(zip(found, self.data_bits, strict=True)):
            if row is not None and row.shape not in ((count,), (max(self.data_bits),)):
                raise InputError(f"User {user} has {count} data bits, but {name} has {row.shape}.")
        return [x if x is None else x[:n] for x, n in zip(found, self.data_bits, strict=True)]

    def given(self) -> tuple[np.ndarray, np.ndarray]:
        """Internal: the (K, *shape) means and variances of the symbols. One stands for unknown."""
        mean, variance = np.zeros((self.users, self.size), np.complex64), self._unknown.astype("f")
        for own, grant in zip(mean, self.grants, strict=True):
            own[grant.known_at] = grant.known
        return mean.reshape(-1, *self.shape), variance.reshape(-1, *self.shape)

    @cached_property
    def _unknown(self) -> np.ndarray:
        is_data = np.zeros((self.users, self.size), bool)
        for own, grant in zip(is_data, self.grants, strict=True):
            own[grant.data_at] = True
        return is_data

    @cached_property
    def silent(self) -> np.ndarray:
        """Internal: the places in a flat (K, elements) array where a user sends nothing."""
        mean, variance = self.given()
        return np.flatnonzero((mean == 0) & (variance == 0))

    @property
    def columns(self) -> np.ndarray:
        """Internal: (K, N) whether each user has any element on each subcarrier."""
        width = self.shape[-1]
        counts = [
            np.bincount(np.append(each.known_at, each.data_at) % width, minlength=width)
            for each in self.grants
        ]
        return np.array(counts) > 0

    @cached_property
    def twins(self) -> list[int]:
        """Internal: for each user, the first whose known symbols are like its own."""
        known = self.given()[0].reshape(self.users, -1)
        known = known[:, known.any(axis=0)]
        overlaps = abs(known @ known.conj().T)
        energies = overlaps.diagonal()
        is_alike = overlaps > ALIKE * np.minimum.outer(energies, energies)
        return (is_alike | np.eye(self.users, dtype=bool)).argmax(axis=1).tolist()

    @cached_property
    def is_ambiguous(self) -> bool:
        """Internal: whether some users have known symbols, and yet could change places."""
        return any(
            first != user and one.expected is None and one.is_like(self.grants[first])
            for user, (one, first) in enumerate(zip(self.grants, self.twins, strict=True))
        )

    @cached_property
    def common_modulation(self) -> str | None:
        """Internal: its name, if the allocation says no more than that of all users."""
        first = self.grants[0].points
        is_plain = all(
            each.points is first
            and len(each.data_at) == self.size
            and each.turns is None
            and (each.priors is None or not each.priors.any())
            for each in self.grants
        )
        return first.name if is_plain and first.name != CUSTOM else None

    @cached_property
    def constellations(self) -> list[Constellation]:
        """Internal: those in use, each once."""
        return list(dict.fromkeys(grant.points for grant in self.grants))

    @cached_property
    def forms(self) -> np.ndarray:
        """Internal: (K,) the first user with the same points, elements and code as each one."""
        firsts: dict[tuple[int, ...], int] = {}
        keys = ((id(x.points), id(x.data_at), id(x.packets)) for x in self.grants)
        return np.array([firsts.setdefault(key, user) for user, key in enumerate(keys)])


def as_allocation(value: object) -> Allocation:
    if not isinstance(value, Allocation):
        raise InputError(f"allocation must be a blindmimo.Allocation, not {type(value).__name__}.")
    return value


def settled_by(
    allocation: Allocation | None, modulation: str, header: bool
) -> tuple[Allocation | None, str, bool]:
    """A detector's settings. An allocation that says no more than a modulation becomes that."""
    if allocation is None:
        return None, modulation, header
    common = as_allocation(allocation).common_modulation
    return None if common else allocation, common or modulation, False


def with_priors(allocation: Allocation | None, priors: Any, is_batch: bool) -> Allocation | None:
    """For one call of a detector. None without priors."""
    if priors is None:
        return None
    if allocation is None or is_batch:
        raise InputError("priors are for one frame, of a detector that has an allocation.")
    return allocation.with_priors(priors)


def _by_user(name: str, value: Any, shape: tuple[int, ...], kinds: str) -> np.ndarray:
    array = as_array(name, value)
    if array.shape != shape or array.dtype.kind not in kinds:
        wanted = "true or false" if kinds == "b" else "a number or NaN"
        raise InputError(
            f"{name} is {array.shape} of {array.dtype}, but must be {shape}: {wanted} for each "
            "user and element."
        )
    return array.reshape(shape[0], -1)


def _grant(user: int, modulation: Any, symbols: np.ndarray, sends: np.ndarray) -> Grant:
    is_known = ~np.isnan(symbols)
    if np.isinf(symbols).any() or (is_known & ~sends & (symbols != 0)).any():
        raise InputError(f"User {user} has a known symbol that is infinite, or where it is silent.")
    known_at, data_at = np.flatnonzero(is_known & (symbols != 0)), np.flatnonzero(sends & ~is_known)
    if not len(data_at):
        raise InputError(f"User {user} has no element for data. Mark those with NaN in known.")
    turns = None
    if not isinstance(modulation, str):
        points = custom(modulation)
    elif one_of("modulation", modulation, (*MODULATIONS, HALF_PI_BPSK)) == HALF_PI_BPSK:
        points = constellation("bpsk")  # TS 38.211, section 5.1.1
        turns = np.resize([1 + 1j, -1 + 1j], len(data_at)).astype(np.complex64) / np.float32(2**0.5)
    else:
        points = constellation(modulation)
    return Grant(points, known_at, symbols[known_at].astype(np.complex64), data_at, turns=turns)
