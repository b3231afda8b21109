"""What radio programs say about a recording in the name that they give its file."""

import datetime
import re
from decimal import Decimal
from pathlib import PurePath
from typing import NamedTuple

from ..limits import checked_frequency
from .source import Source, Tuning, checked_rate

# The names that radios' own tools give to raw files.
RAW_SUFFIXES = {
    ".cf32": "cf32_le",
    ".fc32": "cf32_le",
    ".cfile": "cf32_le",
    ".cs16": "ci16_le",
    ".sc16": "ci16_le",
    ".cs8": "ci8",
    ".cu8": "cu8",
}
_RTL_433_SUFFIXES = (".cu8", ".cs8", ".cs16", ".cf32")

_GQRX = re.compile(r"gqrx_(\d{8}_\d{6})_(-?\d{1,12})_(\d{1,10})_fc(?![a-z\d])")
_SDR_SHARP = re.compile(r"SDRSharp_(\d{8}_\d{6})Z?_(\d{1,12})(k?)Hz", re.IGNORECASE)
_SDR_PLUS_PLUS = re.compile(r"_(\d{1,12})Hz_(\d\d-\d\d-\d\d_\d\d-\d\d-\d{4})")
_AUDIO = re.compile(r"^audio_\d+Hz_|^SDRSharp_.*Hz_AF")
# SDR# and SDR++ let the user arrange the name. Fewer digits are more likely a tone or a bandwidth.
_HERTZ = re.compile(r"(?<![a-z\d.])(\d{5,12})Hz(?![a-z])", re.IGNORECASE)
_QUANTITY = re.compile(
    r"(?<![a-z\d])(?<!\d\.)(\d{1,12}(?:\.\d{1,12})?)([kMG]?)(Hz|sps|)(?![a-z\d])", re.IGNORECASE
)
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


class Naming(NamedTuple):
    frequency: float | None = None
    sample_rate: float | None = None
    started: float | None = None  # by the host's clock, in seconds and in any time zone
    datatype: str | None = None
    is_one_antenna: bool = False  # its program records no more


def _seconds(text: str, form: str) -> float | None:
    try:
        moment = datetime.datetime.strptime(text, form)
    except ValueError:
        return None
    return moment.replace(tzinfo=datetime.timezone.utc).timestamp()


def _rtl_433(stem: str) -> Naming:
    """It writes 433.92M_250k, and also reads 433.92MHz and 250ksps.

    A bare 2M or 10k may be anything, so those count only beside the other quantity.
    """
    frequencies, rates, has_units = set(), set(), True
    for number, prefix, unit in _QUANTITY.findall(stem.lower()):
        value = float(Decimal(number) * _PREFIXES[prefix])
        if unit == "hz" or (prefix, unit) == ("m", ""):
            frequencies.add(value)
        elif unit == "sps" or prefix == "k":
            rates.add(value)
        has_units &= bool(unit) or prefix not in ("m", "k")
    if not has_units and (len(frequencies), len(rates)) != (1, 1):
        return Naming()
    frequency, rate = (min(each) if len(each) == 1 else None for each in (frequencies, rates))
    return Naming(frequency, rate, is_one_antenna=bool(re.match(r"g\d{3,}_", stem) and rate))


def naming_of(name: str) -> Naming:
    path = PurePath(name)
    suffix, naming = path.suffix.lower(), Naming()
    datatype = RAW_SUFFIXES.get(suffix)
    if match := _GQRX.search(path.name):
        naming = Naming(float(match[2]), float(match[3]), _seconds(match[1], "%Y%m%d_%H%M%S"))
        naming = naming._replace(is_one_antenna=True)
        datatype = "cf32_le" if suffix == ".raw" else datatype
    elif match := _SDR_SHARP.search(path.name):
        frequency = float(int(match[2]) * _PREFIXES[match[3].lower()])
        naming = Naming(frequency, started=_seconds(match[1], "%Y%m%d_%H%M%S"))
    elif match := _SDR_PLUS_PLUS.search(path.name):
        naming = Naming(float(match[1]), started=_seconds(match[2], "%H-%M-%S_%d-%m-%Y"))
    elif suffix in _RTL_433_SUFFIXES:
        naming = _rtl_433(path.stem)
    elif len(stated := set(_HERTZ.findall(path.name))) == 1:
        naming = Naming(float(min(stated)))
    return naming._replace(datatype=datatype)


def complete_from_names(sources: list[Source], rate: bool, frequency: bool) -> list[str]:
    """Takes the rate and the frequency, where asked, that no file states. Returns what to say."""
    rate &= not any(source.sample_rate for source in sources)
    frequency &= all(each.frequency is None for source in sources for each in source.tunings)
    said, audio = [], []
    for source in sources:
        naming, taken = naming_of(source.name), {}
        source.named_start = naming.started
        if frequency and naming.frequency:
            centre = checked_frequency(f"The frequency in {source.name}", naming.frequency)
            source.tunings = [Tuning(0, centre)]
            taken["--centre"] = f"the centre frequency of {centre:.12g} Hz"
        if rate and naming.sample_rate:
            source.sample_rate = checked_rate(f"The rate in {source.name}", naming.sample_rate)
            taken["--sample-rate"] = f"the sample rate of {source.sample_rate:.12g} Hz"
        if taken:
            said.append(
                f"The name of {source.name} gives {' and '.join(taken.values())}. If that is "
                f"wrong, give {' or '.join(taken)}."
            )
        if _AUDIO.search(PurePath(source.name).name):
            audio.append(
                f"By its name, {source.name} holds demodulated audio, not I and Q. Record the "
                "baseband."
            )
    return said[:1] + audio[:1]
