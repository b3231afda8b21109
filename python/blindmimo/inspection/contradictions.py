"""Which of a link's settings the measured senders speak against."""

from ..band.selection import in_hertz
from ..link import Link
from .proposal import SAME_RATE
from .results import Sender

_FAMILIES = {"fsk": "FSK", "ook": "on-off keying", "fm": "FM", "am": "AM"}


def contradictions(
    senders: list[Sender], link: Link, rate: float | None, step: float, centre: float
) -> list[str]:
    """A sentence for each. The link's samples are `step` of the recording's, around `centre`."""
    named = [each for each in senders if each.modulation != "unknown"]
    if not named:
        return []
    if all(each.modulation in _FAMILIES for each in named) and len(named) == len(senders):
        kinds = " and ".join(dict.fromkeys(_FAMILIES[each.modulation] for each in named))
        return [f"The senders use {kinds}, which detect does not decode. Use blindmimo separate."]
    wide = [each for each in named if each.fft]
    narrow = [each for each in named if not each.fft and each.modulation not in _FAMILIES]
    if link.waveform == "ofdm":
        if narrow and not wide:
            return [f"The senders use {narrow[0].modulation} on one carrier. Drop --waveform ofdm."]
        return _of_ofdm(wide, link, step)
    if wide and not narrow:
        sizes = f"--fft {wide[0].fft} --prefix {wide[0].prefix}"
        return [f"The senders use OFDM. Give --waveform ofdm {sizes}."]
    return _of_one_carrier(narrow, link, rate, step, centre) if narrow else []


def _of_ofdm(senders: list[Sender], link: Link, step: float) -> list[str]:
    scale = link.oversampling * step
    sizes = [((each.fft or 0) / scale, (each.prefix or 0) / scale) for each in senders]
    error = max(1, link.fft / link.subcarriers)
    if not sizes or any(max(abs(x - link.fft), abs(y - link.prefix)) < error for x, y in sizes):
        return []
    return [
        f"The senders' FFT and prefix are {sizes[0][0]:.0f} and {sizes[0][1]:.0f}, not {link.fft} "
        f"and {link.prefix}. Check --fft and --prefix."
    ]


def _of_one_carrier(
    senders: list[Sender], link: Link, rate: float | None, step: float, centre: float
) -> list[str]:
    said, baud = [], (rate or 1) / (link.sps * step)
    if not (alike := [each for each in senders if each.modulation == link.modulation]):
        said.append(f"The senders use {senders[0].modulation}, and not {link.modulation}.")
        said[-1] += " Check --modulation."
    senders = alike or senders
    measured = senders[0].symbol_rate_hz or baud
    if all(abs((each.symbol_rate_hz or 0) / baud - 1) > SAME_RATE for each in senders):
        flag = f"--symbol-rate {measured:.6g}" if rate else f"--sps {1 / measured:.6g}"
        said.append(f"The symbol rate is {measured / baud:.4g} times the link's. Give {flag}.")
    offset = max(abs(each.frequency_hz - centre) for each in senders)
    if offset > (1.1 * link.max_cfo + 0.005) * measured:
        amount = in_hertz(round(offset)) if rate else f"{offset:.3g} cycles a snapshot"
        said.append(
            f"A carrier is {amount} off, which is {offset / measured:.3g} of the symbol rate. "
            "Raise --max-cfo, or give --tune."
        )
    if len(senders) > link.users:
        said.append(f"There are {len(senders)} such senders, but --users is {link.users}.")
    return said
