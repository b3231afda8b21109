"""`Link`: the settings that senders and receiver share, each spelled out once.

The command's flags and the recordings' metadata are made from its fields. tests/test_link.py holds
the keywords of the classes and blocks, and the GRC definitions, to them.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

from .allocation import Allocation
from .antennas.arrays import Shape, array_shape
from .coding.codes import CODES, RATES, check_rate
from .coding.packets import PacketFormat
from .errors import InputError, one_of, real_number, whole_number
from .frames.constellations import MODULATIONS, constellation
from .frames.layout import FrameLayout
from .frames.slots import SlotLayout
from .limits import (
    MAX_FFT,
    MAX_FOLLOWED_ANTENNAS,
    MAX_FOLLOWED_USERS,
    MAX_FRAME_LEN,
    MAX_SAMPLE_RATE,
    MAX_SYMBOLS,
    MAX_USERS,
    check_frame_bytes,
    check_separable,
    checked_frequency,
)
from .nr.grants import Grants
from .nr.pusch import allocations
from .waveforms.carrier.pulses import MAX_SPS, check_sps
from .waveforms.carrier.waveform import Carrier
from .waveforms.interface import Waveform
from .waveforms.nr import Nr
from .waveforms.ofdm.resampled import Resampled, oversampling_for
from .waveforms.ofdm.waveform import Ofdm, whole_numbers

WAVEFORMS = ("carrier", "ofdm", "nr")
MAX_OFDM_CFO = 0.499  # the prefix cannot tell a half from minus a half
SPARE_BAND = 0.05  # of the symbol rate, that resampling keeps on each side of one carrier
MAX_PASSED = 0.45  # of the sample rate


@dataclass(frozen=True)
class Setting:
    """What one field of `Link` is, for those who read it from a flag or a file."""

    kind: type  # int, float, bool, str, tuple for the array, list of whole numbers, or dict
    help: str
    metavar: str | None = None
    choices: Collection[str] | None = None
    # Refuses a value that no link can have. `Link` then checks how the values fit together.
    check: Callable[[str, Any], Any] = lambda name, value: value
    receiver_only: bool = False
    ofdm_only: bool = False  # it describes OFDM's slot, and one carrier ignores it


def _field(kind: type, help: str, default: Any = MISSING, **more: Any) -> Any:
    return field(default=default, metadata={"setting": Setting(kind, help, **more)})


def _ofdm_field(help: str, default: int, metavar: str, least: int, most: int) -> Any:
    check = partial(whole_number, least=least, most=most)
    return _field(int, f"OFDM: {help}", default, metavar=metavar, check=check, ofdm_only=True)


def _frame_len(name: str, value: Any) -> int:
    if value is None:
        raise InputError(f"{name} is missing. Give the symbols a frame, or choose OFDM.")
    return whole_number(name, value, 1, MAX_FRAME_LEN)


def _users(name: str, value: Any) -> int:
    if value is None:
        raise InputError(f"{name} is missing. Give the number of users.")
    return whole_number(name, value, 1, MAX_USERS)


def _hertz(name: str, value: Any) -> float:
    """0 or None stands for one that is not known."""
    return real_number(name, 0 if value is None else value, 0, MAX_SAMPLE_RATE)


@dataclass(frozen=True, kw_only=True)
class Link:
    """Refuses settings that cannot work. A sender's link has no array."""

    array: Shape | None = _field(
        tuple,
        "rows and columns, such as 16x16, or 1x16 for a line; circle:M:RADIUS; or a file",
        None,
        metavar="RxC",
        check=lambda name, value: array_shape(value),
        receiver_only=True,
    )
    users: int = _field(
        int,
        "the number of users; fewer may be sending",
        None,
        metavar="K",
        check=_users,
    )
    frame_len: int = _field(
        int,
        "symbols a frame; OFDM works it out",
        None,
        metavar="T",
        check=_frame_len,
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
    asynchronous: bool = _field(
        bool, "each sender has its own clock, and starts when it likes", False
    )
    # An int where it is whole, as it always is in `working`.
    sps: Any = _field(
        float,
        "samples a symbol: any number from 2 up, or 1 for no pulse",
        1,
        metavar="N",
        check=check_sps,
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
        "the largest carrier offset, as a share of the symbol rate or subcarrier spacing",
        0.0,
        metavar="X",
        check=partial(real_number, least=0, most=0.5),
        receiver_only=True,
    )
    packets: bool = _field(bool, "frames carry packets: write each user's bytes", False)
    code: str = _field(str, "the packets' error-correcting code", "none", choices=CODES)
    rate: str = _field(
        str, "of the code ldpc", "1/2", choices=RATES, check=partial(one_of, choices=RATES)
    )
    waveform: str = _field(
        str,
        "one carrier, OFDM, or the uplink of 5G NR",
        "carrier",
        choices=WAVEFORMS,
        check=partial(one_of, choices=WAVEFORMS),
    )
    fft: int = _ofdm_field("the FFT's length", 256, "N", 4, MAX_FFT)
    prefix: int = _ofdm_field("the cyclic prefix, in samples", 18, "N", 1, MAX_FFT)
    subcarriers: int = _ofdm_field("half on each side of DC", 192, "N", 2, MAX_FFT)
    skip: tuple[int, ...] = _field(
        list,
        "OFDM: subcarriers that carry no data, such as --skip=-21,-7,7,21",
        (),
        metavar="N,N",
        check=whole_numbers,
        ofdm_only=True,
    )
    symbols: int = _ofdm_field("OFDM symbols a frame", 14, "S", 1, MAX_SYMBOLS)
    subcarrier_spacing: float = _field(
        float,
        "OFDM: such as 15k, where the sample rate is not --fft times it",
        0.0,
        metavar="HZ",
        check=_hertz,
    )
    grants: Any = _field(
        dict,
        "NR: the JSON file of the cell and its users",
        None,
        metavar="FILE",
        check=lambda name, value: Grants.of(value) if value else None,
    )
    sample_rate: float = 0.0  # no setting of the link: each radio and each recording has its own
    centre: float = 0.0  # likewise. NR's phases depend on it.

    def __post_init__(self) -> None:
        # The strictest checks come first, so that a message gives the limits that hold.
        ofdm = one_of("waveform", self.waveform, WAVEFORMS) != "carrier"
        if self.waveform == "nr":
            self._take_grants()
        elif self.grants:
            raise InputError("Grants describe 5G NR. Choose the waveform nr, or give none.")
        most_cfo = MAX_OFDM_CFO if ofdm else constellation(self.modulation).max_cfo
        real_number("max_cfo", self.max_cfo, 0, most_cfo)
        Carrier.check(self.sps, self.rolloff)
        for name, setting in SETTINGS.items():
            value = getattr(self, name)
            if not (name == "array" and value is None or name == "frame_len" and ofdm):
                value = bool(value) if setting.kind is bool else setting.check(name, value)
                object.__setattr__(self, name, value)
        object.__setattr__(self, "sample_rate", _hertz("sample_rate", self.sample_rate))
        if ofdm and self.sps > 1:
            raise InputError(
                f"sps is {self.sps}, but OFDM has no pulses. Leave it at 1, and give the "
                "subcarrier spacing and the sample rate."
            )
        if not ofdm:
            refuse_spacing(self.subcarrier_spacing)
        if self.asynchronous and self.sps == 1:
            raise InputError(
                "OFDM needs senders with a common clock. Use one carrier for asynchronous ones."
                if ofdm
                else "Asynchronous senders need pulses. Give the samples a symbol, 2 or more."
            )
        if ofdm:
            object.__setattr__(self, "frame_len", self.ofdm.frame_len)
        object.__setattr__(self, "sync", self.sync or self.sps > 1 or ofdm)
        frame_len, snapshots = self.layout.frame_len, self.frame_snapshots
        if self.array:
            check_separable(self.grants.most_on_a_prb if self.grants else self.users, self.antennas)
            check_frame_bytes(self.antennas, snapshots if ofdm else frame_len)
        if self.asynchronous and not self.can_follow:
            raise InputError(
                f"Asynchronous links take up to {MAX_FOLLOWED_USERS} users and "
                f"{MAX_FOLLOWED_ANTENNAS} antennas. Use fewer, or give the senders a common clock."
            )
        if not self.packets and self.code != "none":
            raise InputError(
                f"The code {self.code!r} protects packets. Turn packets on, or use no code."
            )
        check_rate(self.code, self.rate)

    def _take_grants(self) -> None:
        """They settle all that describes a frame."""
        if not self.grants:
            raise InputError("The waveform nr needs grants: a file of the cell and its users.")
        grants, rate = Grants.of(self.grants), _hertz("sample_rate", self.sample_rate)
        if self.users not in (None, len(grants.users)):
            raise InputError(f"users is {self.users}, but there are {len(grants.users)} grants.")
        if self.code != "none":
            raise InputError(f"code is {self.code!r}, but NR has a code of its own. Leave it out.")
        vars(self).update(grants=grants, centre=checked_frequency("centre", self.centre or 0))
        nr, spacing = (
            Nr.of(grants.prbs, grants.spacing_khz, rate, self.centre),
            1e3 * grants.spacing_khz,
        )
        vars(self).update({name: getattr(nr, name) for name in OFDM_ONLY}, ofdm=nr, header=False)
        vars(self).update(users=len(grants.users), subcarrier_spacing=spacing)
        vars(self).update(sample_rate=rate or spacing * nr.fft)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Link":
        """From those of `values` that are settings, such as a constructor's arguments."""
        return cls(**{each.name: values[each.name] for each in fields(cls) if each.name in values})

    @classmethod
    def of_sender(cls, values: Mapping[str, Any]) -> "Link":
        """Likewise, but a simulated sender may have more users than its channel has antennas."""
        return cls.of({**values, "array": None})

    def settings(self) -> dict[str, Any]:
        """The fields by name, and the sample rate if it is known."""
        return self._with_rate(SETTINGS)

    def sender_settings(self) -> dict[str, Any]:
        return self._with_rate(name for name in SETTINGS if not SETTINGS[name].receiver_only)

    def symbol_settings(self) -> dict[str, Any]:
        """Those that describe a file of symbols."""
        names = ["users", "frame_len", "modulation", "header"]
        if self.grants:
            return {
                "users": self.users,
                "waveform": self.waveform,
                "grants": self.grants.document(),
            }
        if self.waveform == "ofdm":
            names += ["waveform", *OFDM_ONLY]
        return {name: getattr(self, name) for name in names}

    def waveform_settings(self) -> dict[str, Any]:
        """Those that a `Channel` takes."""
        spacing = ["subcarrier_spacing"] if self.subcarrier_spacing else []
        settings = self._with_rate(["frame_len", "sps", "waveform", *OFDM_ONLY, *spacing])
        return settings | ({"grants": self.grants} if self.grants else {})

    def _with_rate(self, names: Iterable[str]) -> dict[str, Any]:
        rate = ["sample_rate"] if self.sample_rate else []
        settings = {name: getattr(self, name) for name in (*names, *rate)}
        if settings.pop("grants", None):
            settings |= {"grants": self.grants.document(), "centre": self.centre}
        return settings

    @property
    def is_ofdm(self) -> bool:
        """Plain, or NR's."""
        return self.waveform != "carrier"

    @property
    def shape(self) -> Shape:
        """The array of a receiver's link."""
        return self.array or array_shape(None)

    @property
    def antennas(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def can_follow(self) -> bool:
        """Whether the receiver can follow each sender on its own."""
        small = not self.array or self.antennas <= MAX_FOLLOWED_ANTENNAS
        return self.sps > 1 and self.users <= MAX_FOLLOWED_USERS and small

    @cached_property
    def layout(self) -> FrameLayout:
        if self.waveform == "ofdm":
            width = self.frame_len // self.symbols
            return SlotLayout(self.users, self.symbols, width, self.modulation, self.header)
        return FrameLayout(self.users, self.frame_len, self.modulation, self.header)

    @cached_property
    def carrier(self) -> Carrier:
        return Carrier(self.frame_len, self.sps, self.rolloff)

    @cached_property
    def ofdm(self) -> Ofdm:
        """At the rate that the modem works at."""
        return Ofdm(self.fft, self.prefix, self.subcarriers, self.skip, self.symbols)

    @property
    def modem(self) -> Waveform:
        """The one of those two that is in use, at the link's sample rate."""
        if not self.is_ofdm:
            return self.carrier
        return self.ofdm if self.oversampling == 1 else Resampled(self.ofdm, self.oversampling)

    @property
    def frame_snapshots(self) -> int:
        """How many snapshots a frame lasts, rounded up."""
        return math.ceil(self.frame_span)

    @property
    def frame_span(self) -> float:
        return self.modem.frame_snapshots

    @cached_property
    def oversampling(self) -> float:
        """How many snapshots pass for each at the rate that the modem works at."""
        if self.subcarrier_spacing:
            return oversampling_for(self.ofdm, self.subcarrier_spacing, self.sample_rate)
        return self.sps / self.carrier.working_sps

    @cached_property
    def working(self) -> "Link":
        """The same at that rate: a whole number of samples a symbol, or the FFT's own."""
        if self.oversampling == 1:
            return self
        rate = min(self.sample_rate / self.oversampling, MAX_SAMPLE_RATE)
        return replace(self, sps=self.carrier.working_sps, sample_rate=rate)

    @property
    def passed(self) -> float:
        """What resampling to that rate must keep on each side, in cycles a sample."""
        if self.is_ofdm:
            return Resampled(self.ofdm, self.oversampling).passed
        return min(self.bandwidth / 2 + SPARE_BAND / self.sps, MAX_PASSED)

    @property
    def bandwidth(self) -> float:
        """That the users can fill with their carrier offsets, in cycles a sample."""
        return self.modem.bandwidth + 2 * self.max_cfo / self.cfo_snapshots

    @property
    def cfo_snapshots(self) -> float:
        """Carrier offsets are in cycles in so many snapshots: a symbol, or the FFT."""
        return self.fft * self.oversampling if self.is_ofdm else self.sps

    @property
    def symbol_snapshots(self) -> float:
        """How many snapshots pass for each symbol of a user, on average."""
        return self.frame_span / self.frame_len

    def allocations(self, backend: str = "native") -> tuple[Allocation, ...]:
        """Those of the frames in turn."""
        if self.grants:
            return allocations(self.grants, backend == "native")
        return (self.allocation(backend),)

    def allocation(self, backend: str = "native") -> Allocation:
        return Allocation.of_layout(self.layout, self.packet_format(backend))

    def packet_format(self, backend: str = "native") -> PacketFormat | None:
        if not self.packets or self.grants:
            return None
        return PacketFormat(self.layout, self.code, self.rate, backend == "native")


def refuse_spacing(subcarrier_spacing: float | None) -> None:
    """For one carrier, which would otherwise be taken at the wrong rate."""
    if subcarrier_spacing:
        raise InputError(
            "One carrier has no subcarrier spacing. Choose the waveform ofdm, or give the symbol "
            "rate in its place."
        )


def sps_for(sps: Any, symbol_rate: float | None, sample_rate: float | None) -> Any:
    """The samples a symbol, which a `symbol_rate` gives in place of an `sps` of 1 or None."""
    if not real_number("symbol_rate", symbol_rate or 0, 0, MAX_SAMPLE_RATE):
        return sps
    if not real_number("sample_rate", sample_rate or 0, 0, MAX_SAMPLE_RATE):
        raise InputError("A symbol rate needs the sample rate. Give that too, or sps in its place.")
    assert sample_rate and symbol_rate
    ratio = sample_rate / symbol_rate
    both = f"{sample_rate:g} samples and {symbol_rate:g} symbols a second make {ratio:g} a symbol"
    if sps not in (None, 1) and not math.isclose(check_sps("sps", sps), ratio, rel_tol=1e-6):
        raise InputError(f"sps is {sps}, but {both}. Give only one of sps and the symbol rate.")
    if ratio != 1 and not 2 <= ratio <= MAX_SPS:
        raise InputError(f"{both}, but it must be 2 to {MAX_SPS}. Change one of the rates.")
    return ratio


_SET = [each for each in fields(Link) if each.metadata]
SETTINGS: dict[str, Setting] = {each.name: each.metadata["setting"] for each in _SET}
OFDM_ONLY = tuple(name for name, setting in SETTINGS.items() if setting.ofdm_only)
DEFAULTS = {each.name: each.default for each in _SET if each.default not in (MISSING, None)}
