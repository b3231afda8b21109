"""`Link`: the settings that senders and receiver share, each spelled out once.

The command's flags and the recordings' metadata are made from its fields. tests/test_link.py holds
the keywords of the classes and blocks, and the GRC definitions, to them.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property, partial
from typing import Any

from .channels.arrays import Shape, array_shape
from .coding.codes import CODES
from .errors import InputError, one_of, real_number, whole_number
from .frames.constellations import MODULATIONS, constellation
from .frames.layout import FrameLayout
from .frames.packets import PacketFormat
from .limits import MAX_FRAME_LEN, MAX_USERS, check_frame_bytes, check_separable
from .waveforms.carrier.waveform import Carrier
from .waveforms.interface import Waveform


@dataclass(frozen=True)
class Setting:
    """What one field of `Link` is, for those who read it from a flag or a file."""

    kind: type  # int, float, bool, str, or tuple for the array
    help: str
    metavar: str | None = None
    choices: Collection[str] | None = None
    # Refuses a value that no link can have. `Link` then checks how the values fit together.
    check: Callable[[str, Any], Any] = lambda name, value: value
    receiver_only: bool = False


def _field(kind: type, help: str, default: Any = MISSING, **more: Any) -> Any:
    return field(default=default, metadata={"setting": Setting(kind, help, **more)})


@dataclass(frozen=True, kw_only=True)
class Link:
    """Refuses settings that cannot work. A sender's link has no array."""

    array: Shape | None = _field(
        tuple,
        "rows and columns, such as 16x16, or 1x16 for a line",
        None,
        metavar="RxC",
        check=lambda name, value: array_shape(value),
        receiver_only=True,
    )
    users: int = _field(
        int,
        "the number of users; fewer may be sending",
        metavar="K",
        check=partial(whole_number, least=1, most=MAX_USERS),
    )
    frame_len: int = _field(
        int,
        "symbols a frame",
        metavar="T",
        check=partial(whole_number, least=1, most=MAX_FRAME_LEN),
    )
    modulation: str = _field(
        str,
        "of all users",
        "qpsk",
        choices=MODULATIONS,
        check=partial(one_of, choices=MODULATIONS),
    )
    header: bool = _field(
        bool, "frames open with this project's header; --no-header for other people's signals", True
    )
    sync: bool = _field(
        bool, "find the frames, and follow timing, DC and phase drift", False, receiver_only=True
    )
    sps: int = _field(
        int,
        "samples a symbol: 2 to 8, or 1 for no pulse",
        1,
        metavar="N",
        check=partial(whole_number, least=1),
    )
    rolloff: float = _field(
        float,
        "of the root-raised-cosine pulse",
        0.35,
        metavar="R",
        check=partial(real_number, least=0, most=1),
    )
    max_cfo: float = _field(
        float,
        "the largest carrier offset, as a share of the symbol rate",
        0.0,
        metavar="X",
        check=partial(real_number, least=0, most=0.5),
        receiver_only=True,
    )
    packets: bool = _field(bool, "frames carry packets: write each user's bytes", False)
    code: str = _field(str, "the packets' error-correcting code", "none", choices=tuple(CODES))

    def __post_init__(self) -> None:
        # The strictest checks come first, so that a message gives the limits that hold.
        real_number("max_cfo", self.max_cfo, 0, constellation(self.modulation).max_cfo)
        Carrier.check(self.sps, self.rolloff)
        for name, setting in SETTINGS.items():
            value = getattr(self, name)
            if name != "array" or value is not None:
                value = bool(value) if setting.kind is bool else setting.check(name, value)
                object.__setattr__(self, name, value)
        object.__setattr__(self, "sync", self.sync or self.sps > 1)
        frame_len = self.layout.frame_len
        if self.array:
            check_separable(self.users, self.antennas)
            check_frame_bytes(self.antennas, frame_len)
        if not self.packets and self.code != "none":
            raise InputError(
                f"The code {self.code!r} protects packets. Turn packets on, or use no code."
            )

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Link":
        """From those of `values` that are settings, such as a constructor's arguments."""
        return cls(**{name: values[name] for name in SETTINGS if name in values})

    @classmethod
    def of_sender(cls, values: Mapping[str, Any]) -> "Link":
        """Likewise, but a simulated sender may have more users than its channel has antennas."""
        return cls.of({**values, "array": None})

    def settings(self) -> dict[str, Any]:
        """The fields by name."""
        return {name: getattr(self, name) for name in SETTINGS}

    def sender_settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SETTINGS if not SETTINGS[name].receiver_only}

    def symbol_settings(self) -> dict[str, Any]:
        """Those that describe a file of symbols."""
        return {
            name: getattr(self, name) for name in ("users", "frame_len", "modulation", "header")
        }

    @property
    def shape(self) -> Shape:
        """The array of a receiver's link."""
        return self.array or array_shape(None)

    @property
    def antennas(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def layout(self) -> FrameLayout:
        return FrameLayout(self.users, self.frame_len, self.modulation, self.header)

    @cached_property
    def waveform(self) -> Waveform:
        return Carrier(self.frame_len, self.sps, self.rolloff)

    @property
    def frame_snapshots(self) -> int:
        """How many snapshots a frame lasts."""
        return self.waveform.frame_snapshots

    @property
    def bandwidth(self) -> float:
        """That the users can fill with their carrier offsets, in cycles a sample."""
        return self.waveform.bandwidth + 2 * self.max_cfo / self.sps

    def packet_format(self) -> PacketFormat | None:
        """A new one for each caller, since a code keeps state while it works."""
        return PacketFormat(self.layout, self.code) if self.packets else None


SETTINGS: dict[str, Setting] = {each.name: each.metadata["setting"] for each in fields(Link)}
DEFAULTS = {each.name: each.default for each in fields(Link) if each.default not in (MISSING, None)}
