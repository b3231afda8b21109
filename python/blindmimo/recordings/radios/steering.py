"""Sets a radio's frequency and gain, on a thread of its own: its answers can take seconds."""

import threading
from collections.abc import Callable

from ...errors import InputError
from .interface import Radio, checked_tuning, nearest_gain

RETRY_SECONDS = 1.0


def reason_of(error: Exception) -> str:
    """As part of a sentence."""
    text = (getattr(error, "strerror", None) or str(error)).rstrip(".")
    return text[:1].lower() + text[1:]


class Steering:
    """Only the latest wishes count. One that fails is tried again, and `failed` gets the reason."""

    def __init__(self, radio: Radio, failed: Callable[[str], object]) -> None:
        self.frequency: float | None = None
        self._gain: int | None = None
        self._radio, self._failed, self._antennas = radio, failed, 0
        self._changed, self._closed = threading.Event(), threading.Event()
        self._sent: dict[str, float | None] = {}
        self._anew = self._has_failed = False
        threading.Thread(target=self._run, daemon=True).start()

    @property
    def is_busy(self) -> bool:
        """Whether the gain has yet to be set, and may still be."""
        return self._gain != self._sent.get("gain") and not self._has_failed

    def tune(self, hertz: float) -> None:
        self.frequency = checked_tuning(hertz)
        self._changed.set()

    def set_gain(self, gain_db: float) -> None:
        self._gain = nearest_gain(gain_db)
        self._changed.set()

    def heard(self, frequency: float) -> None:
        """Where the radio is, whoever has tuned it. Tuning it there again would calibrate anew."""
        self._sent["frequency"] = frequency

    def begin(self, antennas: int, frequency: float) -> None:
        """At each connection's first frame: a server that has started again has forgotten all."""
        self._sent, self._anew = {"frequency": frequency}, True
        self._antennas = antennas
        self._changed.set()

    def close(self) -> None:
        self._closed.set()
        self._changed.set()

    def _run(self) -> None:
        while self._changed.wait() and not self._closed.is_set():
            self._changed.clear()
            try:
                self._send()
            except (OSError, InputError) as error:
                self._has_failed = True
                self._radio.release()
                if not self._closed.is_set():
                    self._failed(reason_of(error))
                self._closed.wait(RETRY_SECONDS)
                self._changed.set()
        self._radio.release()

    def _send(self) -> None:
        if self._anew:
            self._anew = False
            self._radio.release()
        frequency, gain = self.frequency, self._gain
        if self._antennas and gain is not None and gain != self._sent.get("gain"):
            self._radio.set_gain(gain, self._antennas)
            self._sent["gain"] = gain
        if self._antennas and frequency and frequency != self._sent.get("frequency"):
            self._radio.set_frequency(frequency)
            self._sent["frequency"] = frequency
