"""The block that compares received symbols with the sent ones."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..detection.overlap import SentMatcher
from ..errors import InputError
from ..frames.layout import FrameLayout
from ..limits import SAMPLE_BYTES
from ..link import Link
from .shell import Shell, native, vectors
from .simulation import sent_frames

COUNTS = ("frames", "lost_frames", "symbols", "symbol_errors", "bits", "bit_errors")
# A receiver that never locks leaves the sent symbols to fill their buffer, which halts their
# source for good. Waiting longer than this for one frame, with that buffer full, is taken as such.
STALL_SECONDS = 10.0


class link_meter(Shell):
    """Input 0 takes the received K-vectors and input 1 the sent ones, frame by frame, in order.

    It measures the data symbols of the frames in which a user sent. With `report`, it prints
    a table when the flowgraph ends. Without a `header`, it first matches the received rows to the
    sent ones, by order and rotation.
    """

    def __init__(
        self,
        users: int,
        frame_len: int | None = None,
        modulation: str = "qpsk",
        *,
        header: bool = True,
        waveform: str = "carrier",
        fft: int = 256,
        prefix: int = 18,
        subcarriers: int = 192,
        skip: Sequence[int] = (),
        symbols: int = 14,
        report: bool = True,
    ) -> None:
        self._layout = Link.of(locals()).layout
        users, frame_len = self._layout.users, self._layout.frame_len
        self._matcher = None if header else SentMatcher(users, self._layout.constellation)
        super().__init__("link_meter", [vectors(users)] * 2, [])
        self.set_output_multiple(frame_len)  # in a sink, this sizes the buffers upstream
        self.set_max_noutput_items(frame_len)  # or the flowgraph's own limit could be too low
        self.set_frame(self._layout.frame_len)
        self._report = report
        self._backlog = sent_frames(frame_len * users * SAMPLE_BYTES) * frame_len
        self._flowing = 0.0
        self._totals = {name: np.zeros(users) for name in (*COUNTS, "error_power", "sent_power")}

    def results(self) -> dict[str, list[Any]]:
        """A list by user for each of COUNTS, and for `evm` (a power ratio), `ser` and `ber`.

        A user that has sent nothing has NaN for the last three.
        """
        totals = self._totals
        with np.errstate(invalid="ignore"):
            ratios = {
                "evm": totals["error_power"] / totals["sent_power"],
                "ser": totals["symbol_errors"] / totals["symbols"],
                "ber": totals["bit_errors"] / totals["bits"],
            }
        counts = {name: totals[name].astype(int) for name in COUNTS}
        return {name: values.tolist() for name, values in (counts | ratios).items()}

    def on_start(self) -> None:
        self._flowing = time.monotonic()

    on_resume = on_start

    def on_stop(self) -> None:
        if self._report:
            print(_table(self.results()), flush=True)

    def needs(self, port: int) -> int:
        if port == 0 and native.input_state(self.gateway, 1)[0] < self._backlog:
            self._flowing = time.monotonic()
        elif port == 0 and time.monotonic() - self._flowing > STALL_SECONDS:
            raise InputError(
                f"{self._backlog // self._layout.frame_len} sent frames have waited "
                f"{STALL_SECONDS:g} s for a received one: the receiver has no lock. "
                "Raise the SNR, or check that both ends have the same settings."
            )
        return self._layout.frame_len

    def step(self, inputs: Sequence[np.ndarray]) -> None:
        layout = self._layout
        count = min(map(len, inputs)) // layout.frame_len * layout.frame_len
        if count == 0:
            short = [port for port in (0, 1) if len(inputs[port]) < layout.frame_len]
            if any(self.is_last(port, len(inputs[port])) for port in short):
                self.finish()
            return
        received, sent = (
            stream[:count].reshape(-1, layout.frame_len, layout.users)[:, layout.data_at]
            for stream in inputs
        )
        if self._matcher:
            received = self._matcher.match(received, sent)
        added = _compare(received, sent, layout)
        self._totals = {name: total + added[name] for name, total in self._totals.items()}
        self._flowing = time.monotonic()
        self.consume_each(count)


def _compare(received: np.ndarray, sent: np.ndarray, layout: FrameLayout) -> dict[str, np.ndarray]:
    """Each user's totals over (frames, symbols, users). In a lost frame all symbols are wrong."""
    points = layout.constellation
    sending = sent.any(axis=1)
    lost = ~received.any(axis=1)
    wrong = points.decide(received) ^ points.decide(sent)
    by_frame = {
        "frames": 1,
        "lost_frames": lost,
        "symbols": layout.data_len,
        "symbol_errors": np.where(lost, layout.data_len, np.count_nonzero(wrong, axis=1)),
        "bits": layout.data_bits,
        "bit_errors": points.bits(wrong.swapaxes(1, 2)).sum(axis=2),
        "error_power": np.square(abs(received - sent)).sum(axis=1, dtype=float),
        "sent_power": np.square(abs(sent)).sum(axis=1, dtype=float),
    }
    return {name: (values * sending).sum(axis=0) for name, values in by_frame.items()}


def _table(results: dict[str, list[Any]]) -> str:
    with np.errstate(divide="ignore"):
        evm_db = 10 * np.log10(results["evm"])
    lines = ["user  frames  lost  EVM (dB)  symbol errors       SER  bit errors       BER"]
    for user in range(len(evm_db)):
        own = {name: values[user] for name, values in results.items()}
        lines.append(
            f"{user:4}  {own['frames']:6}  {own['lost_frames']:4}  {evm_db[user]:8.1f}  "
            f"{own['symbol_errors']:13}  {own['ser']:8.2e}  "
            f"{own['bit_errors']:10}  {own['ber']:8.2e}"
        )
    return "\n".join(lines)
