"""Where the DMRS are, by port, resource block and symbol, whatever the grants say.

A port's pilots are taken in pairs, which its cover code sums. A channel is nearly the same from one
pair to the next, so their product has a mean, which data and noise have not.
"""

import numpy as np

from ..dsp.linalg import TINY, squared
from ..waveforms.nr import PRB, SYMBOLS
from .grants import DMRS_SYMBOLS, Grants, UserGrant
from .sequences import dmrs

PORTS, PAIRS = 4, PRB // 4
ROWS = sorted({row for each in DMRS_SYMBOLS for row in each})
CLEAR = 5.0  # spreads
LEAK = 0.25  # of its power, that a port's echoes can give the other one on its comb
FADE = 0.08  # of a user's usual power, that a resource block is not taken to fall below


class DmrsSurvey:
    """Its arrays are (symbols, ports, PRBs). It knows the first user's scrambling."""

    def __init__(self, grants: Grants) -> None:
        self._grants, shape = grants, (len(ROWS), PORTS, grants.prbs)
        self._sums, self._scatter, self._power = np.zeros(shape, complex), *np.zeros((2, *shape))

    def add(self, grid: np.ndarray, slot: int) -> None:
        """An (S, N, M) grid, and its number in the radio frame."""
        identity, prbs = self._grants.users[0].dmrs_scrambling_id, self._grants.prbs
        sent = dmrs(identity, SYMBOLS * slot + np.array(ROWS), PRB // 2 * prbs)
        pilots = grid[ROWS].reshape(len(ROWS), -1, 2, grid.shape[2]) * sent.conj()[..., None, None]
        even, odd = pilots[:, ::2], pilots[:, 1::2]
        pairs = np.stack([even + odd, even - odd], axis=3)
        pairs = pairs.reshape(len(ROWS), prbs, PAIRS, PORTS, -1).transpose(0, 3, 1, 2, 4)
        products = pairs[..., 1:, :] * pairs[..., :-1, :].conj()
        self._sums += products.sum(axis=(3, 4))
        self._scatter += squared(products.sum(axis=4)).sum(axis=3) / 4 + squared(products).sum(
            (3, 4)
        )
        self._power += squared(pairs).sum(axis=(3, 4)) * (PAIRS - 1) / PAIRS

    @property
    def _shown(self) -> np.ndarray:
        """(ports, PRBs) in the first DMRS symbol."""
        sizes = abs(self._sums[0])
        return (sizes > CLEAR * np.sqrt(self._scatter[0]) / 2) & (
            sizes > LEAK * sizes[[1, 0, 3, 2]]
        )

    def _granted(self, but: UserGrant | None = None) -> np.ndarray:
        granted = np.zeros((PORTS, self._grants.prbs), bool)
        for user in self._grants.users:
            granted[user.dmrs_port, user.first_prb :][: user.prbs] |= user is not but
        return granted

    def _own(self, values: np.ndarray, user: UserGrant) -> np.ndarray:
        return values[..., user.dmrs_port, user.first_prb : user.first_prb + user.prbs]

    def ungranted(self) -> list[tuple[int, int, int]]:
        """Each port that shows on several PRBs with no grant, and the first and last of them."""
        strong = abs(self._sums[0]) > np.maximum(
            self._power[0] / 2, FADE / 8 * abs(self._sums[0]).max()
        )
        found = [np.flatnonzero(each) for each in self._shown & strong & ~self._granted()]
        return [(port, int(x[0]), int(x[-1])) for port, x in enumerate(found) if len(x) > 1]

    def span_of(self, user: UserGrant) -> tuple[int, int] | None:
        """The first and last PRB of the DMRS that overlaps its grant, if that is plain."""
        sizes, shown = abs(self._sums[0, user.dmrs_port]), self._own(self._shown, user)
        own = self._own(abs(self._sums[0]), user)
        if not shown.any() or self.snr_of(user, shown) < 1:
            return None
        usual, is_free = np.median(own[shown]), ~self._granted(user)[user.dmrs_port]
        inside = user.first_prb + np.flatnonzero(own > FADE * usual)
        low, high = int(inside[0]), int(inside[-1])
        first, last = user.first_prb, user.first_prb + user.prbs - 1
        # A fade has no sharp edge.
        low = low if low > first and sizes[first:low].max() < FADE * sizes[low] else first
        high = (
            high if high < last and sizes[high + 1 : last + 1].max() < FADE * sizes[high] else last
        )
        is_there = self._shown[user.dmrs_port] & (sizes > FADE * usual) & is_free
        while 0 < low <= first and is_there[low - 1]:
            low -= 1
        while last <= high < len(is_there) - 1 and is_there[high + 1]:
            high += 1
        return low, high

    def symbols_of(self, user: UserGrant) -> tuple[int, ...]:
        """That have its DMRS, or none if that is not plain."""
        sizes = abs(self._own(self._sums, user).sum(axis=1))
        spread = np.sqrt(self._own(self._scatter, user).sum(axis=1))
        if sizes[0] < CLEAR * spread.max():
            return ()
        return tuple(row for row, size in zip(ROWS, sizes, strict=True) if size > sizes[0] / 2)

    def snr_of(self, user: UserGrant, some: np.ndarray | slice = slice(None)) -> float:
        """At one antenna. Echoes and other senders lower it."""
        size = abs(self._own(self._sums[0], user)[some]).sum()
        rest = self._own(self._power[0], user)[some].sum() - size
        return float(size / (4 * max(rest, TINY)))
