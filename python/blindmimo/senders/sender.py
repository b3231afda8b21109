"""What is known of one sender, for as long as it sends without a break."""

from dataclasses import dataclass, field

import numpy as np

from .shapes import SHAPES

LEAST_SYMBOLS = 24  # fewer are no sender
SYMBOL = np.dtype(
    [
        ("mean", np.complex64),  # of what was sent
        ("doubt", np.float32),  # its variance
        ("output", np.complex64),  # of the equaliser
        ("variance", np.float32),
        ("nats", np.float32),  # for the constellation, against Gaussian noise
        ("cfo", np.float32),
        ("late", np.float64),  # symbol n arrives at n + late, in the receiver's symbols
        ("known", np.bool_),  # from a packet whose CRC holds
    ],
    align=True,
)


@dataclass(eq=False)
class Sender:
    """Its symbols from number `begin` on, in a rotation of its own."""

    begin: int
    symbols: np.ndarray  # of SYMBOL
    doppler: float  # its channel's rms, in cycles a symbol
    error: float = 0.0  # the variance that the full fit last gave it
    powers: np.ndarray = field(default_factory=lambda: np.zeros(SHAPES))  # over the noise
    open: list[bool] = field(default_factory=lambda: [True, True])  # may go on before, and after
    lost: list[bool] = field(default_factory=lambda: [False, False])  # that end may be no true one
    cut: bool = False  # it was on before its first symbol, which is as far back as it could go
    named: bool = False  # it is one of the users, and no stranger
    channels: dict[int, np.ndarray] = field(default_factory=dict)  # near some symbols

    @property
    def end(self) -> int:
        return self.begin + len(self.symbols)

    @property
    def times(self) -> tuple[float, float]:
        """When its first symbol arrives, and when the one after its last would."""
        late = self.symbols["late"]
        return self.begin + float(late[0]), self.end + float(late[-1])

    def near(self, time: float) -> np.void:
        """The symbol that arrives closest to that time."""
        index = round(time - self.symbols["late"][-1]) - self.begin
        return self.symbols[min(max(index, 0), len(self.symbols) - 1)]

    def read(self, first: int, stop: int) -> np.ndarray:
        """A copy of those symbols, with zeros for any that it lacks."""
        values = np.zeros(stop - first, SYMBOL)
        low, high = max(first, self.begin), min(stop, self.end)
        if low < high:
            values[low - first : high - first] = self.symbols[low - self.begin : high - self.begin]
        return values

    def write(self, first: int, values: np.ndarray) -> None:
        """Replaces or adds symbols."""
        stop = first + len(values)
        if first < self.begin or stop > self.end:
            begin = min(first, self.begin)
            self.begin, self.symbols = begin, self.read(begin, max(stop, self.end))
        self.symbols[first - self.begin : stop - self.begin] = values

    def keep(self, first: float, stop: float) -> None:
        """Drops the symbols outside those."""
        first, stop = int(max(first, self.begin)), int(min(stop, self.end))
        self.symbols = self.symbols[first - self.begin : max(stop, first) - self.begin]
        self.begin = first

    def forget(self, before: float) -> None:
        """Likewise, but for the last few."""
        self.keep(min(before, self.end - LEAST_SYMBOLS), np.inf)
        nearest = max([n for n in self.channels if n <= self.begin], default=self.begin)
        self.channels = {n: each for n, each in self.channels.items() if n >= nearest}

    def fix(self, first: int, count: int, decisions: tuple[np.ndarray, np.ndarray] | None) -> None:
        """Sets those symbols' means and doubts, which no equaliser then changes. Or frees them."""
        low, high = max(first, self.begin), min(first + count, self.end)
        symbols = self.symbols[low - self.begin : max(high, low) - self.begin]
        symbols["known"] = decisions is not None
        for name, values in zip(("mean", "doubt"), decisions or (), strict=False):
            symbols[name] = values[low - first :][: len(symbols)]

    def time_of(self, symbol: int) -> float:
        index = min(max(symbol - self.begin, 0), len(self.symbols) - 1)
        return symbol + float(self.symbols["late"][index])

    def channel_near(self, symbol: int) -> np.ndarray:
        return self.channels[min(self.channels, key=lambda each: abs(each - symbol))]
