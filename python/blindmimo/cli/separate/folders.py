"""The folder of a run: one channel's files in it, or a folder for each of several."""

import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from ...recordings.output import claim
from ...recordings.reader import AnyRecording
from ...recordings.recording import Recording
from ...separation.branches import Key
from ...separation.results import Separation
from ...separation.separator import Separator
from .levels import Levels
from .outputs import FILE_NAMES, Capture, Column, SourceFiles
from .sound import Listening, SoundFiles

_FREQUENCY = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def folder_name(frequency: float) -> str:
    """In hertz."""
    return f"{frequency:.6f}".rstrip("0").rstrip(".")


def clear(folder: Path, force: bool, inputs: list[str]) -> None:
    """Claims the folder. An earlier run's results go, or they would pass for this one's."""
    inner = [x for x in sorted(folder.glob("*")) if _FREQUENCY.fullmatch(x.name) and x.is_dir()]
    earlier = [each / name for each in inner for name in FILE_NAMES if (each / name).exists()]
    paths = [folder / name for name in FILE_NAMES] + earlier
    claim(paths, force, inputs)
    for path in paths:
        path.unlink(missing_ok=True)
    for each in {path.parent for path in earlier}:
        with suppress(OSError):  # the user keeps something else in it
            each.rmdir()


class Folders:
    """A scanned channel gets its folder with its first sample that is not zero."""

    def __init__(
        self,
        folder: Path,
        recording: AnyRecording,
        separator: Separator,
        split: Callable[[Key], Levels] | None,
        listening: Listening | None,
        end: Callable[[], int],
    ) -> None:
        self._folder, self._separator, self._split, self._end = folder, separator, split, end
        self._is_live = not isinstance(recording, Recording)
        self._listening = listening
        self._files: dict[Key, SourceFiles] = {}
        self._sounds: dict[Key, SoundFiles] = {}
        position, time = recording.locate(0)
        self._captures = [Capture(0, position, time, recording.tunings[0].frequency)]
        chosen = separator.selection
        for key in chosen.tune if chosen else [None]:
            self._open(key)

    def path_of(self, key: Key) -> Path:
        return self._folder / folder_name(key or 0) if self._separator.has_several else self._folder

    def has(self, key: Key) -> bool:
        return key in self._files

    def capture(self, capture: Capture) -> None:
        """After a gap or a retune. It counts the recording's snapshots."""
        self._captures.append(capture)
        for key, files in self._files.items():
            files.capture(self._for_channel(capture, key))

    def add(self, key: Key, separation: Separation, column: Column) -> None:
        if key not in self._files and key is not None and separation.samples.any():
            self._open(key)
        if files := self._files.get(key):
            files.add(separation, column)
            is_open = self._separator.is_open(key)
            if key in self._sounds:
                self._sounds[key].add(separation, last=not is_open)
            if self._separator.has_several and not is_open:
                files.rest()

    def warnings(self) -> list[str]:
        return [warning for files in self._files.values() for warning in files.warnings()]

    def close(self) -> None:
        with ExitStack() as stack:
            for files in self._files.values():
                stack.callback(files.close, self._end())
            for sounds in self._sounds.values():
                stack.callback(sounds.close, self._end())

    def _open(self, key: Key) -> None:
        separator = self._separator
        self._files[key] = SourceFiles(
            self.path_of(key),
            separator.out_rate,
            [self._for_channel(each, key) for each in self._captures],
            separator.most if self._is_live else 0,
            self._split and self._split(key),
        )
        if self._listening:
            self.path_of(key).mkdir(exist_ok=True)
            self._sounds[key] = SoundFiles(self.path_of(key), self._listening)

    def _for_channel(self, capture: Capture, key: Key) -> Capture:
        start, position = map(self._separator.outputs_in, (capture.start, capture.position))
        frequency = capture.frequency if key is None else key
        return replace(capture, start=start, position=position, frequency=frequency)
