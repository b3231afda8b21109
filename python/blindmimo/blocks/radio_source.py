"""The block that delivers a coherent radio's stream."""

import os

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS
from ..recordings.pace import Pace, step_of
from ..recordings.pipes import POLL_SECONDS, NothingYet, is_pipe
from ..recordings.radios.feed import Feed
from ..recordings.radios.interface import checked_tuning, nearest_gain
from ..recordings.radios.live import LiveRecording
from ..recordings.reader import ChannelCountError, Opened, open_recording, radio_address
from .player import Player
from .shell import native
from .timeline import checked_rate


class radio_source(Player):
    """Puts out a radio's snapshots, one an item, with the tags of `recording_source`.

    `address` is heimdall://HOST[:PORT], kraken://HOST[:PORT] or simulated://. It may also be a
    recording, which is played at its own pace, again and again. The radio is connected to while the
    flowgraph runs, and set to `frequency` and `gain_db` where those are given. A `sample_rate` is
    checked against the radio's, and taken where that is unknown.
    """

    def __init__(
        self,
        address: str | os.PathLike[str],
        antennas: int = 5,
        *,
        frequency: float | None = None,
        gain_db: float | None = None,
        sample_rate: float = 0.0,
    ) -> None:
        self._antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        self._address, self._rate = radio_address(address), checked_rate(sample_rate) or None
        self._feed: Feed | None = None
        self._recording: Opened | None = None
        self._dropped = 0  # frames, on earlier connections
        self._wanted = frequency and checked_tuning(frequency) if self._address else None
        self._gain_db = None if gain_db is None else nearest_gain(gain_db) / 10
        if not self._address:
            if is_pipe(os.fspath(address)):
                raise InputError("A pipe has its writer's pace. Use the Recording Source for it.")
            self._recording = played = open_recording(address, antennas=self._antennas)
            self._check(played)
            if not (rate := played.sample_rate or self._rate):
                raise InputError(f"{played.name} does not say its sample rate. Give sample_rate.")
            self._pace, self._rate = Pace(rate), rate
        super().__init__("radio_source", self._antennas)

    def set_frequency(self, frequency: float | None) -> bool:
        """Like the next, it gives False for a value that is refused, and logs the reason."""
        try:
            self._wanted = frequency and checked_tuning(frequency)
        except InputError as error:
            return self._refuse(error)
        if (feed := self._feed) and self._wanted:
            feed.steering.tune(self._wanted)
        return bool(self._address)

    def set_gain_db(self, gain_db: float | None) -> bool:
        try:
            self._gain_db = None if gain_db is None else nearest_gain(gain_db) / 10
        except InputError as error:
            return self._refuse(error)
        if (feed := self._feed) and self._gain_db is not None:
            feed.steering.set_gain(self._gain_db)
        return bool(self._address)

    def dropped_frames(self) -> int:
        return self._dropped + (feed.sorter.dropped if (feed := self._feed) else 0)

    def on_stop(self) -> None:
        if feed := self._feed:
            feed.close()
            self._dropped, self._feed, self._recording = self.dropped_frames(), None, None
            self._played, self._again = 0, self._again or self._played > 0

    def step(self, inputs: object) -> None:
        try:
            self._play(self._connected() if self._address else self._recording)
        except NothingYet:
            if native.output_done(self.gateway, 0):  # GNU Radio looks only at a full buffer
                self.finish()

    def _play(self, recording: Opened | None) -> None:
        assert recording
        rate, size = recording.sample_rate or self._rate, self._size
        if not self._address and rate:
            size = min(size, step_of(rate))
            if self._played == recording.snapshots:
                self._played, self._again = 0, True
        if chunk := recording.chunk(self._played, size):
            if isinstance(recording, LiveRecording):
                recording.forget()
            else:
                self._pace.wait(chunk.count)
            self._put_out(chunk, rate)
        elif isinstance(recording, LiveRecording) and recording.failure:
            raise recording.failure
        self._log_faults(recording)

    def _connected(self) -> Opened:
        assert self._address
        if not self._feed:
            self._feed = Feed(self._address, self.logger.warn, self._rate)
            self._feed.patience = POLL_SECONDS  # a flowgraph stops only between steps
            self.set_gain_db(self._gain_db)
            self.set_frequency(self._wanted)
        if not self._recording:
            self._recording = self._check(LiveRecording(self._feed, self._rate))
        if isinstance(self._recording, LiveRecording) and not self._played:
            self._recording.begin_at(None)
        return self._recording

    def _check(self, recording: Opened) -> Opened:
        if recording.antennas != self._antennas:
            raise ChannelCountError(recording.name, recording.antennas, self._antennas)
        if self._rate and recording.sample_rate not in (None, self._rate):
            raise InputError(
                f"{recording.name} has {recording.sample_rate:.10g} samples a second, not "
                f"{self._rate:.10g}. Set the flowgraph's sample rate to that."
            )
        return recording

    def _refuse(self, error: InputError) -> bool:
        self.logger.warn(f"The change is refused. {error}")
        return False
