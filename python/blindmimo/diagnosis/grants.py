"""Tells which grants a recording contradicts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..acquisition.known_search import PREFIX_POWER, Symbols, beams_of, prefix_timing
from ..decoding.decoder import Decoder
from ..dsp.linalg import TINY, squared
from ..link import Link
from ..nr.grants import CELL_IDS, DMRS_SYMBOLS, SPACINGS_KHZ, Grants
from ..nr.pusch import allocations
from ..nr.sequences import dmrs
from ..nr.sizes import MCS
from ..nr.survey import DmrsSurvey
from ..semiblind.bank import Grids
from ..semiblind.solver import Solved
from ..waveforms.nr import PRB, SYMBOLS, Nr, slots_a_frame
from .finding import Finding

JUDGED_SLOTS = 8  # in which a user has failed, or which are surveyed
SILENT_SLOTS, SOUGHT_SLOTS = 200, 80  # before a user is missed, or all of them are
CELL_POWER, CELL_PILOTS = 24.0, 144  # over chance, which reaches 14 among all cells and slots
AMPLE = 4.0  # times the SINR at which a perfect code would carry a block


class GrantsWatch:
    def __init__(self, link: Link) -> None:
        self._link, self._grants = link, Grants.of(link.grants)
        self._survey, users = DmrsSurvey(self._grants), link.users
        self._slots, self._place, self._cfo, self._searched = 0, 0, 0.0, 0
        self._heard, self._misfits = np.zeros(users, int), set[int]()
        self._best: dict[int, tuple[float, np.ndarray, np.ndarray]] = {}  # of users who fail
        self._missed: tuple[tuple[float, float], np.ndarray, Symbols | None] | None = None
        self._open: set[int | str] = {*range(users), "cell", "others"}

    def missed(self, start: int, snapshots: np.ndarray, seen: Symbols | None) -> None:
        """A search has been in vain. The clearest is kept, or else the loudest."""
        if "cell" not in self._open:
            return
        with np.errstate(all="ignore"):
            worth = seen.clearness if seen else 0, np.nan_to_num(squared(snapshots[::64]).mean())
        if not self._missed or worth > self._missed[0]:
            self._missed, self._place = (worth, snapshots.copy(), seen), start
        self._searched += bool(seen)

    def note(self, start: int, number: int, grids: Grids, solved: Solved, cfo: float) -> None:
        """A slot in which somebody was heard."""
        self._open.discard("cell")
        self._slots, self._cfo, attempt = self._slots + 1, cfo, solved.attempt
        if not self._open:
            return
        self._place = start
        self._heard[list(solved.heard)] += 1
        grants = self._grants  # on a shared port, another user's DMRS can cancel one's own
        self._misfits |= {x for x in solved.misfits if len(grants.on_port_of(grants.users[x])) == 1}
        self._open -= set(attempt.decoded) - self._misfits
        failed = solved.heard & self._open
        if failed or self._slots <= JUDGED_SLOTS:
            self._survey.add(grids.plain, number)
        for row in failed & attempt.after.rows:
            error = attempt.qualities[row].error
            if error < self._best.get(row, (np.inf,))[0]:
                symbols, variance = (each[row].flatten() for each in attempt.out[:2])
                self._best[row] = error, symbols, variance

    def findings(self, last: bool) -> Iterator[tuple[int, Finding]]:
        """Those that are due, each once."""
        for topic in sorted(self._open, key=str):
            if not (last or self._is_due(topic)):
                continue
            self._open.remove(topic)
            if message := self._about(topic):
                yield self._place, Finding("grants", message)

    def _is_due(self, topic: int | str) -> bool:
        if isinstance(topic, int):
            return self._heard[topic] >= JUDGED_SLOTS or self._slots >= SILENT_SLOTS
        return self._slots >= JUDGED_SLOTS if topic == "others" else self._searched >= JUDGED_SLOTS

    def _about(self, topic: int | str) -> str | None:
        if isinstance(topic, int):
            return self._about_user(topic) if self._slots else None
        if topic == "cell":
            return self._about_cell()
        if not (others := self._survey.ungranted()):
            return None
        places = "; ".join(f"port {port}, PRBs {low} to {high}" for port, low, high in others)
        return f"Somebody sends a DMRS that no grant has: {places}. Add or correct a grant."

    def _about_cell(self) -> str | None:
        if not self._missed:
            return None
        grants, (_, snapshots, seen), fft = self._grants, self._missed, self._link.fft
        beams, clearest = beams_of(snapshots), seen.clearness if seen else PREFIX_POWER
        for spacing in SPACINGS_KHZ:
            size = fft * grants.spacing_khz // spacing
            other = Nr(size, round(9 * size / 128), 2, (), SYMBOLS, spacing)
            if size < len(snapshots) / 4 and prefix_timing(beams, other)[2] > 2 * clearest:
                return (
                    f"The subcarriers are {spacing} kHz apart, but spacing_khz is "
                    f"{grants.spacing_khz}. Check that, and the sample rate."
                )
        if not seen:
            return None
        if (cell := self._cell_in(seen)) not in (None, grants.users[0].dmrs_scrambling_id):
            return f"The DMRS is that of the cell {cell}, but cell_id is {grants.cell_id}."
        return (
            "The recording has NR's symbols, but none of the grants' DMRS. Check cell_id, prbs, "
            "and each user's first_prb and dmrs_port. The carrier's middle must be at the centre, "
            "within four subcarriers. If I and Q are swapped, give --swap-iq."
        )

    def _cell_in(self, seen: Symbols) -> int | None:
        """By the products of neighbouring pilots of the first user, which need no timing."""
        grants, user = self._grants, self._grants.users[0]
        pilots = (PRB // 2 * user.first_prb + np.arange(PRB // 2 * user.prbs))[:CELL_PILOTS]
        heard = seen.spectra[..., 2 * pilots + user.dmrs_port // 2 - PRB // 2 * grants.prbs]
        steps = (heard[..., 2:] * heard[..., :-2].conj()).sum(axis=1)
        steps /= np.sqrt(squared(steps).sum(axis=1, keepdims=True)) + TINY
        powers = np.zeros(CELL_IDS)
        for slot in range(slots_a_frame(grants.spacing_khz)):
            sent = dmrs(np.arange(CELL_IDS), np.array(SYMBOLS * slot + 2), pilots[-1] + 1)[
                :, pilots
            ]
            sums = (sent[:, 2:].conj() * sent[:, :-2]) @ steps.T
            powers = np.maximum(powers, squared(sums).max(axis=1))
        return int(powers.argmax()) if powers.max() > CELL_POWER else None

    def _about_user(self, row: int) -> str | None:
        user = self._grants.users[row]
        who, last = f"User {row}, with the RNTI {user.rnti},", user.first_prb + user.prbs - 1
        missing = (
            f"{who} is in {f'only {self._heard[row]}' if self._heard[row] else 'none'} of "
            f"{self._slots} slots: port {user.dmrs_port} has no DMRS of its own on the PRBs "
            f"{user.first_prb} to {last}. It is silent or too weak, or its dmrs_port, first_prb or "
            "dmrs_scrambling_id is wrong."
        )
        if not self._heard[row]:
            return missing
        if row in self._misfits:
            return (
                f"{who} is decoded, but sends another DMRS than its grant has, so its SINR is "
                "lower than it could be. Check its dmrs_port and dmrs_scrambling_id."
            )
        if row in self._best and (mcs := self._mcs_of(row)):
            return (
                f"{who} sends with mcs {mcs[1]} of table {mcs[0]}, but its grant has {user.mcs} of "
                f"table {user.mcs_table}."
            )
        if (span := self._survey.span_of(user)) not in (None, (user.first_prb, last)):
            assert span
            return (
                f"{who} has its DMRS on the PRBs {span[0]} to {span[1]}, but its grant has "
                f"{user.first_prb} to {last}. Check first_prb and prbs."
            )
        symbols, sharers = self._survey.symbols_of(user), self._grants.on_port_of(user)
        sums = {tuple(sorted({*x.dmrs_symbols, *y.dmrs_symbols})) for x in sharers for y in sharers}
        if symbols in DMRS_SYMBOLS and symbols not in sums:
            return (
                f"{who} has {len(symbols) - 1} additional DMRS symbols, but dmrs_additional is "
                f"{user.dmrs_additional}."
            )
        spare = self._link.antennas - self._grants.most_on_a_prb + 1
        promised = spare * self._survey.snr_of(user) / len(sharers)
        sinr = max(1 / self._best.get(row, (1.0,))[0] - 1, promised)
        if sinr < AMPLE * 2 ** float(user.bits_per_symbol * user.rate):
            return missing if self._heard[row] < self._slots / 2 else None
        message = (
            f"{who} is strong enough, but none of its blocks passes the CRC. Check its rnti and "
            "mcs, the centre frequency, and then its PRBs and data_scrambling_id. The channel may "
            "also move too fast. Transform precoding, UCI and retransmissions are not supported."
        )
        if round(self._cfo) % 2:
            message += " The carrier seems a subcarrier off, as it would with a wrong dmrs_port."
        return message

    def _mcs_of(self, row: int) -> tuple[int, int] | None:
        """The table and the index with which a failed block passes."""
        user, (_, symbols, variance) = self._grants.users[row], self._best[row]
        tables = sorted(MCS, key=lambda table: table != user.mcs_table)
        schemes = {each: (x, index) for x in tables[::-1] for index, each in enumerate(MCS[x])}
        for table, index in schemes.values():
            other = replace(self._grants, users=(replace(user, mcs=index, mcs_table=table),))
            if Decoder(allocations.__wrapped__(other)[0]).hear(symbols, variance, 0)[0]:
                return table, index
        return None
