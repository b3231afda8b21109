"""`--auto`, and the second look at a recording that gave nothing."""

import argparse
import shlex
from contextlib import suppress

from ...errors import InputError
from ...inspection.contradictions import contradictions
from ...inspection.inspector import inspect
from ...inspection.proposal import proposal
from ...inspection.results import Sender
from ...link import SETTINGS, Link
from ...recordings.reader import AnyRecording, Opened
from ...recordings.recording import Recording
from ...recordings.tuned import TunedRecording
from .. import channels, options
from ..terminal import say

MAX_ANTENNAS = 64  # that get a second look, which would take long on more


def fill_in(args: argparse.Namespace, band: Opened) -> None:
    """Sets the flags that neither were given nor are in the metadata."""
    if "users" in band.settings:
        say(f"{band.name} holds its settings, so --auto measures nothing.")
        return
    if not isinstance(band, Recording):
        raise InputError(
            f"--auto reads the samples twice, and {band.name} comes only once. Save a part with "
            "`blindmimo record`, and take the flags from `blindmimo inspect`."
        )
    channels.check_rates(args, band)
    found = inspect(band, args.array, tune=args.tune, bandwidth=args.bandwidth)
    senders = found.sources
    chosen = [x for x in senders if args.waveform in (None, "ofdm" if x.fft else "carrier")]
    chosen = [
        x for x in chosen if args.modulation in (x.modulation, x.subcarrier_modulation)
    ] or chosen
    centre = args.tune[0] if args.tune else channels.centre_of(band)
    usual = proposal(senders, band.sample_rate, channels.centre_of(band)).notes
    for note in found.notes:
        if note not in usual:
            say(note)
    flags, notes = proposal(senders, band.sample_rate, centre, chosen)
    if flags is None and notes:
        raise InputError(" ".join(notes))
    flags = flags or _ofdm_flags(args, senders)
    parser = argparse.ArgumentParser()
    channels.add_channel_flags(parser, several=False)
    options.add_link(parser, SETTINGS)
    known = {*band.settings, *(name for name, value in vars(args).items() if value is not None)}
    known |= {"sps", "symbol_rate"} if known & {"sps", "symbol_rate"} else set()
    if (args.header or args.packets) and "--header" not in flags:  # then it knows no frames
        known |= {"header", "frame_len", "symbols"}
    if args.header is False or args.packets is False:
        known |= {"packets", "code", "rate"}
    known |= {"rate"} if "code" in known else set()
    taken = []
    for name, value in vars(parser.parse_args(flags)).items():
        if value is not None and name not in known:
            setattr(args, name, value)
            taken += _spelled(name, value)
    say(f"--auto chose {shlex.join(taken) or 'nothing, since all settings are given'}.")
    for note in notes:
        if "--header" not in note or "header" not in known:
            say(note)


def _ofdm_flags(args: argparse.Namespace, senders: list[Sender]) -> list[str]:
    if not (wide := [each for each in senders if each.fft]):
        kinds = ", ".join(each.modulation for each in senders) or "nobody"
        raise InputError(
            f"--auto finds no sender that detect can decode. On the air: {kinds}. "
            "`blindmimo inspect` tells more."
        )
    fft, prefix = wide[0].fft, wide[0].prefix
    if args.modulation is None or args.subcarriers is None:
        raise InputError(
            f"The senders use OFDM, with an FFT of {fft} and a prefix of {prefix}. What their "
            "subcarriers carry could not be measured: add --modulation and --subcarriers."
        )
    users = sum((each.fft, each.prefix) == (fft, prefix) for each in wide)
    flags = f"--waveform ofdm --no-header --users {users} --fft {fft} --prefix {prefix}"
    return [*flags.split(), "--max-cfo", "0.25"]


def _spelled(name: str, value: object) -> list[str]:
    if isinstance(value, bool):
        return [options.flag(name if value else f"no_{name}")]
    if name == "skip" and isinstance(value, list | tuple):
        return [f"--skip={','.join(map(str, value))}"]
    value = value[0] if isinstance(value, list) else value
    return [options.flag(name), f"{value:.12g}" if isinstance(value, float) else str(value)]


def second_look(recording: AnyRecording, link: Link) -> list[str]:
    """What the recording says against the settings."""
    band, tune, step = recording, None, 1.0
    if isinstance(recording, TunedRecording):
        band, chosen = recording.band, recording.chosen
        tune, step = chosen.tune[0], chosen.sample_rate / chosen.out_rate
    if isinstance(band, Recording) and band.antennas <= MAX_ANTENNAS and not band.misreadings:
        with suppress(InputError):  # it is too short, or has one antenna
            senders = inspect(band, band.antennas, tune=tune).sources
            centre = channels.centre_of(band) if tune is None else tune
            return contradictions(senders, link, band.sample_rate, step, centre)
    return []
