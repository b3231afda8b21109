"""Writes SigMF recordings."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS
from .datatypes import Datatype
from .metadata import EXTENSION, EXTENSION_REVISION, EXTENSION_VERSION, SIGMF_VERSION, format_time
from .output import claim, write_json, writing
from .sigmf import DATA, META
from .source import checked_rate


def stem_of(name: str | os.PathLike[str]) -> Path:
    """The stem of a recording that is named by that or by either of its files."""
    return Path(os.path.expanduser(name).removesuffix(META).removesuffix(DATA))


def sigmf_paths(stem: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The metadata's path and the data's."""
    return Path(f"{stem_of(stem)}{META}"), Path(f"{stem_of(stem)}{DATA}")


class SigmfWriter:
    """Interleaved channels, written as they come. Use it in a `with` block.

    The metadata is written at once, and again with the checksum on closing. A write that fails
    is undone, so the pair is valid however the run ends. `settings` go into our extension.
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
        if settings:
            version = f"{EXTENSION_VERSION}.{EXTENSION_REVISION}.0"
            self._fields["core:extensions"] = [
                {"name": EXTENSION, "version": version, "optional": True}
            ]
            self._fields |= {f"{EXTENSION}:{name}": value for name, value in settings.items()}
        self._captures: dict[int, dict[str, Any]] = {0: {}}
        self._digest = hashlib.sha512()
        claim([self.meta_path, self.data_path], force)
        self._write_metadata()
        with writing(self.data_path):
            self._file = self.data_path.open("wb", buffering=0)

    def capture(
        self, position: int | None, time: Fraction | None = None, frequency: float | None = None
    ) -> None:
        """Starts a capture at the next snapshot, with this core:global_index, time and tuning."""
        fields = {
            "core:global_index": (
                None if position is None else whole_number("position", position, 0)
            ),
            "core:datetime": None if time is None else format_time(time),
            "core:frequency": frequency,
        }
        self._captures[self.snapshots] = {k: v for k, v in fields.items() if v is not None}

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
        self._digest.update(stored)
        self.snapshots += len(samples)

    def _write_metadata(self) -> None:
        captures = [
            {"core:sample_start": start, **fields}
            for start, fields in self._captures.items()
            if start < max(self.snapshots, 1)
        ]
        write_json(
            self.meta_path, {"global": self._fields, "captures": captures, "annotations": []}
        )

    def close(self) -> None:
        if not self._file.closed:
            with writing(self.data_path):
                self._file.close()
            self._fields["core:sha512"] = self._digest.hexdigest()
            self._write_metadata()

    def reopen(self) -> None:
        """Lets a closed recording grow again."""
        self._fields.pop("core:sha512", None)
        self._write_metadata()
        with writing(self.data_path):
            self._file = self.data_path.open("ab", buffering=0)

    def __enter__(self) -> "SigmfWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
