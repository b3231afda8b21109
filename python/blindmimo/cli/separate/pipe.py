"""`--pipe`: one source on standard output."""

import sys

from ...band.audio import AUDIO_RATE
from ...recordings.datatypes import Datatype
from ...recordings.sound import wav_bytes, wav_header
from ...separation.results import Separation
from ..signals import Interrupted, ending
from ..terminal import discard, standard_output
from .outputs import Column
from .sound import Ear, Listening


class SourcePipe:
    """Raw samples, or WAV with `listening`: zeros until the source is found."""

    def __init__(self, source: int, datatype: Datatype, listening: Listening | None) -> None:
        self._source, self._datatype, self._found = source, datatype, False
        self._ear = listening and Ear(listening, source)
        self._header = wav_header(AUDIO_RATE)

    def add(self, separation: Separation, column: Column, last: bool) -> None:
        self._found = self._found or bool(separation.samples[:, self._source :][:, :1].any())
        if self._ear:
            sound, header = self._ear.hear(separation, last)[1], self._header
            self._header, rest = b"", memoryview(header + wav_bytes(sound))
        else:
            rest = self._datatype.encode(column(self._source)).data
        try:
            with standard_output():
                while len(rest):  # with no buffer, a signal cuts a write short
                    rest = rest[sys.stdout.buffer.write(rest) :]
                sys.stdout.buffer.flush()
        except (BrokenPipeError, Interrupted):
            if not ending():
                raise
            discard(sys.stdout)  # the decoder has ended too, or is stuck: the files get the rest

    def warnings(self) -> list[str]:
        return [] if self._found else [f"Source {self._source} never came on, so zeros were piped."]
