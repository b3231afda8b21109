"""Writes SigMF recordings."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS
from .datatypes import Datatype
from .metadata import (
    EXTENSION,
    EXTENSION_REVISION,
    EXTENSION_VERSION,
    SIGMF_VERSION,
    format_time,
    position_settings,
)
from .output import claim, make_way, output_name, replacing, write_json, writing
from .readers import ReaderWatch
from .sigmf import DATA, META
from .source import checked_rate

RESIZED_BYTES = 2**22  # at a time


class _Followed(Exception):
    """Somebody reads the file."""


def stem_of(name: str | os.PathLike[str]) -> Path:
    """The stem of a recording that is named by that or by either of its files."""
    return Path(output_name(name).removesuffix(META).removesuffix(DATA))


def sigmf_paths(stem: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The metadata's path and the data's."""
    return Path(f"{stem_of(stem)}{META}"), Path(f"{stem_of(stem)}{DATA}")


class SigmfWriter:
    """Interleaved channels, written as they come. Use it in a `with` block.

    The metadata is written at once, and again with the checksum on closing. A write that fails
    is undone, so the pair is valid however the run ends. `settings` go into our extension.
    Only a `resizable` one can change its number of channels.
    """

    def __init__(
        self,
        stem: str | os.PathLike[str],
        channels: int,
        *,
        datatype: str = "cf32_le",
        sample_rate: float | None = None,
        settings: Mapping[str, Any] | None = None,
        description: str = "",
        force: bool = False,
        checksum: bool = True,
        resizable: bool = False,
    ) -> None:
        self.meta_path, self.data_path = sigmf_paths(stem)
        self.channels = whole_number("channels", channels, 1, MAX_ANTENNAS)
        self.datatype = Datatype.named(datatype)
        self.snapshots = 0
        self._fields: dict[str, Any] = {
            "core:datatype": self.datatype.name,
            "core:version": SIGMF_VERSION,
            "core:num_channels": self.channels,
            "core:recorder": "gr-blindmimo",
        }
        if sample_rate is not None:
            self._fields["core:sample_rate"] = checked_rate("sample_rate", sample_rate)
        if description:
            self._fields["core:description"] = description
        settings = {**(settings or {}), **position_settings((settings or {}).get("array"))}
        self._fields |= {f"{EXTENSION}:{name}": value for name, value in settings.items()}
        self._captures: dict[int, dict[str, Any]] = {0: {}}
        self._annotations: list[dict[str, Any]] = []
        self._digest = hashlib.sha512() if checksum else None
        claim([self.meta_path, self.data_path], force)
        with writing(self.data_path):
            make_way(self.data_path)
        self._write_metadata()
        with writing(self.data_path):
            self._file = self.data_path.open("w+b" if resizable else "wb", buffering=0)
        self._readers = ReaderWatch(self.data_path) if resizable else None

    def capture(
        self,
        position: int | None,
        time: Fraction | None = None,
        frequency: float | None = None,
        start: int | None = None,
    ) -> None:
        """Starts a capture with this core:global_index, time and tuning.

        It starts at the next snapshot, or at `start` once that has been written.
        """
        fields = {
            "core:global_index": (
                None if position is None else whole_number("position", position, 0)
            ),
            "core:datetime": None if time is None else format_time(time),
            "core:frequency": frequency,
        }
        known = {key: value for key, value in fields.items() if value is not None}
        self._captures[self.snapshots if start is None else start] = known

    def annotate(self, start: int, count: int, fields: Mapping[str, Any]) -> None:
        self._annotations.append({"core:sample_start": start, "core:sample_count": count, **fields})

    def resize(self, channels: int) -> None:
        """Drops the last channels, or adds some with zeros so far.

        That rewrites the file, so it is left undone if anybody else has opened it.
        """
        assert self._readers and self._digest is None and self.datatype.part.kind != "u"
        if channels == self.channels or self._readers.opened:
            return
        old, new = (count * self.datatype.sample_bytes for count in (self.channels, channels))
        step = max(RESIZED_BYTES // max(old, new), 1)
        with suppress(_Followed), writing(self.data_path):
            with replacing(self.data_path) as resized:
                for first in range(0, self.snapshots, step):
                    piece = os.pread(self._file.fileno(), step * old, first * old)
                    rows = np.frombuffer(piece, np.uint8).reshape(-1, old)[:, :new]
                    resized.write(np.pad(rows, ((0, 0), (0, new - rows.shape[1]))).data)
                if self._readers.opened:
                    raise _Followed
            self._file.close()
            self._file = self.data_path.open("a+b", buffering=0)
            self._readers.resume()
            self.channels = self._fields["core:num_channels"] = channels
            self._write_metadata()

    def write(self, samples: np.ndarray) -> None:
        """Appends (n, channels) samples: all of them, or none."""
        if samples.ndim != 2 or samples.shape[1] != self.channels:
            raise InputError(f"samples must be (n, {self.channels}), not {samples.shape}.")
        stored = self.datatype.encode(samples).data
        rest = stored
        with writing(self.data_path):
            try:
                while len(rest):
                    rest = rest[self._file.write(rest) :]
            except BaseException:
                with suppress(OSError):
                    size = self.snapshots * self.channels * self.datatype.sample_bytes
                    self._file.seek(self._file.truncate(size))
                raise
        if self._digest:
            self._digest.update(stored)
        self.snapshots += len(samples)

    def fill_to(self, snapshots: int) -> None:
        """Appends zeros up to so many. Where zero bytes stand for those, they take no room."""
        while self.datatype.part.kind == "u" and (missing := snapshots - self.snapshots) > 0:
            self.write(np.zeros((min(missing, RESIZED_BYTES // 8), self.channels), np.complex64))
        if snapshots > self.snapshots:
            assert self._digest is None
            with writing(self.data_path):
                size = snapshots * self.channels * self.datatype.sample_bytes
                self._file.seek(self._file.truncate(size))
            self.snapshots = snapshots

    def _write_metadata(self) -> None:
        captures = [
            {"core:sample_start": start, **fields}
            for start, fields in self._captures.items()
            if start < max(self.snapshots, 1)
        ]
        fields = dict(self._fields)
        if any(key.startswith(EXTENSION) for each in (fields, *self._annotations) for key in each):
            version = f"{EXTENSION_VERSION}.{EXTENSION_REVISION}.0"
            fields["core:extensions"] = [{"name": EXTENSION, "version": version, "optional": True}]
        annotations = sorted(self._annotations, key=itemgetter("core:sample_start"))
        write_json(
            self.meta_path, {"global": fields, "captures": captures, "annotations": annotations}
        )

    def close(self) -> None:
        if not self._file.closed:
            with writing(self.data_path):
                self._file.close()
            if self._readers:
                self._readers.pause()
            if self._digest:
                self._fields["core:sha512"] = self._digest.hexdigest()
            self._write_metadata()

    def reopen(self) -> None:
        """Lets a closed recording grow again."""
        self._fields.pop("core:sha512", None)
        self._write_metadata()
        with writing(self.data_path):
            self._file = self.data_path.open("a+b" if self._readers else "ab", buffering=0)
        if self._readers:
            self._readers.resume()

    def __enter__(self) -> "SigmfWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
