"""Fetches a radio's frames on a thread of its own, and connects again if the server goes away."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable

from ...errors import InputError
from ..pipes import POLL_SECONDS, STALL_SECONDS, NothingYet
from .address import Address
from .interface import Frame, Stopping
from .sorting import Sorter
from .steering import Steering, reason_of

QUEUE_SECONDS, QUEUE_BYTES, LEAST_FRAMES = 2.0, 2**28, 2
RETRY_SECONDS = 0.5
FIRST_TRIES = 3  # of connections that break before any frame has come
CLOSE_SECONDS = 1.0  # for a frame that was asked for: Heimdall expects it to be taken
FASTEST_CLOCK = 1.1  # of a real radio, against ours


class Feed:
    """It connects at once. `notify` gets news of the connection, while `next` is being called.

    Once the queue is full, nothing is added until it is empty, so that the gaps are few.
    """

    def __init__(
        self,
        address: Address,
        notify: Callable[[str], object] = lambda message: None,
        sample_rate: float | None = None,
    ) -> None:
        self.name, self.reconnections = str(address), 0
        self.patience = math.inf  # seconds
        self.stopping: Stopping = bool  # once true, it ends with what has arrived
        self.while_idle: Callable[[], object] = object
        self._notify, self._news = notify, deque[str](maxlen=16)
        self._closed, self._end = threading.Event(), math.inf
        self._radio = radio = address.radio(lambda: time.monotonic() > self._end, sample_rate)
        self.warnings, self.sorter = radio.warnings, Sorter()
        self._queue, self._change = deque[Frame](), threading.Condition()
        self._is_full = self._has_spoken = self._is_lost = False
        self._error: BaseException | None = None
        self._latest = time.monotonic()  # when a frame was last taken
        self._refusal = ""
        try:
            radio.open()
        except OSError as error:
            raise self._absent(error) from None
        self.steering = Steering(radio, self._not_steered)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def next(self) -> Frame | None:
        """None at the end. NothingYet is raised after `patience` seconds."""
        deadline = time.monotonic() + self.patience
        while True:
            if self.stopping():
                self.close()
            with self._change:
                self._change.wait_for(self._is_ready, POLL_SECONDS)
                frame = self._queue.popleft() if self._queue else None
                self._change.notify_all()
            while self._news:
                self._notify(self._news.popleft())
            if frame:
                self._latest = math.inf
                return frame
            if self._error:
                raise self._error
            if self._closed.is_set():
                return None
            if time.monotonic() - self._latest > STALL_SECONDS and self._has_spoken:
                self._latest = math.inf
                self._notify(f"Waiting for {self.name} to finish its calibration.")
            self.while_idle()
            if time.monotonic() > deadline:
                raise NothingYet

    def close(self) -> None:
        if not self._closed.is_set():
            self._end = time.monotonic() + CLOSE_SECONDS
            self._closed.set()
            self.steering.close()
            self._thread.join(CLOSE_SECONDS + 2 * POLL_SECONDS)

    def _is_ready(self) -> bool:
        return bool(self._queue or self._error or self._closed.is_set())

    def _absent(self, error: Exception) -> InputError:
        if isinstance(error, InputError):
            return InputError(f"{self.name} is not that kind of radio. {error} Check the address.")
        return InputError(f"{self.name} cannot be read: {reason_of(error)}. {self._radio.remedy}")

    def _not_steered(self, reason: str) -> None:
        if not self._refusal:
            self._refusal = (
                f"The control port of {self.name}, which is the next above it, has not taken the "
                f"frequency or the gain: {reason}. It is asked again until it does."
            )
            self._news.append(self._refusal)

    def _run(self) -> None:
        try:
            self._stay_connected()
        except BaseException as error:
            self._error = error
        finally:
            self._radio.close()

    def _stay_connected(self) -> None:
        tries = 0
        while not self._closed.is_set():
            try:
                if tries:
                    self._radio.open()
                self._fetch()
            except (OSError, InputError) as error:
                self._radio.close()
                self.sorter.break_off()
                tries += 1
                if self._closed.is_set():
                    return
                if not self._has_spoken:
                    if tries >= FIRST_TRIES or isinstance(error, InputError | TimeoutError):
                        raise self._absent(error) from None
                elif not self._is_lost:
                    self._is_lost = True
                    self._news.append(f"{self.name} is lost: {reason_of(error)}. Connecting again.")
                self._closed.wait(RETRY_SECONDS)

    def _fetch(self) -> None:
        """One connection's frames."""
        began, seconds, frequency = time.monotonic(), 0.0, None
        while not self._closed.is_set():
            frame = self._radio.frame()
            self._has_spoken = True
            if not self.sorter.admit(frame):
                continue
            if frame.header.frequency != frequency:
                self.steering.heard(frequency := frame.header.frequency)
            if not seconds:
                self.steering.begin(frame.header.antennas, frame.header.frequency)
                if self._is_lost:
                    self._is_lost, self.reconnections = False, self.reconnections + 1
                    self._news.append(f"{self.name} is back. What was missed is a gap.")
            seconds += frame.header.duration
            is_played = seconds > FASTEST_CLOCK * (time.monotonic() - began) + QUEUE_SECONDS / 4
            self._add(frame, may_wait=self._radio.waits or is_played)

    def _add(self, frame: Frame, may_wait: bool) -> None:
        fitting = min(QUEUE_SECONDS / frame.header.duration, QUEUE_BYTES / len(frame.payload))
        with self._change:
            self._is_full = self._is_full and bool(self._queue)
            if self._is_full:
                self.sorter.drop(frame)
                return
            self._queue.append(self.sorter.passed(frame))
            self._is_full = len(self._queue) >= max(fitting, LEAST_FRAMES)
            self._change.notify_all()
            while self._is_full and may_wait and self._queue and not self._closed.is_set():
                self._change.wait(POLL_SECONDS)
