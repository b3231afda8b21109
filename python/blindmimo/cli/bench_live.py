"""The part of `blindmimo bench` that times the whole receiver."""

from typing import Any

from ..benchmark import live
from .terminal import show

# Each link's title and its yardstick's, and the frames that a full run soaks it for.
STOCK, PILOTS = "GNU Radio's stock receivers", "a pilot receiver in numpy"
LINKS = {
    "carrier": ("one carrier, 5 × 3 at 4 samples a symbol", STOCK, 50_000),
    "asynchronous": ("the same, asynchronous", STOCK, 50_000),
    "ofdm": ("OFDM, 32 × 4 in 16-QAM", PILOTS, 5000),
    "aligned": ("aligned, 256 × 8 × 240", "pilot LMMSE", 0),
    "walk": ("own clocks, 5 × 3, at a walk", STOCK, 50_000),
    "drive": ("the same at 120 km/h", STOCK, 10_000),
    "echoes": ("with echoes, at 30 km/h", STOCK, 10_000),
    "weak": ("with LDPC at 10 dB, at 15 km/h", STOCK, 10_000),
    "half-empty": ("2 of 4 users, at a walk", STOCK, 10_000),
    "bursts": ("4 users, each in a fifth of the frames", STOCK, 10_000),
    "ofdm-4-walk": ("OFDM with LDPC, 4 × 2, at a walk", PILOTS, 5000),
    "ofdm-4-drive": ("the same at 30 m/s", PILOTS, 5000),
    "ofdm-32-walk": ("OFDM with LDPC, 32 × 4, at a walk", PILOTS, 2000),
    "ofdm-32-drive": ("the same at 30 m/s", PILOTS, 2000),
}


def run(seconds: float, quick: bool) -> dict[str, Any]:
    """A quick run has one carrier, a walk and the separator, and leaves out the large sizes."""
    show("")
    show("The whole receiver, from snapshots in memory to packets")
    names = ["carrier", "walk"] if quick else list(LINKS)
    figures: dict[str, Any] = {name: _link(name, seconds, quick) for name in names}
    figures["separator"] = row = live.separating(3 * seconds)
    show(f"  the separator, 5 × 3: {_rate(row, 'whitening alone')}")
    figures["waiting_load"] = load = live.waiting()
    show(f"  with two threads, waiting for samples takes {load:.0%} of a core")
    if quick:
        return figures
    figures["growth"] = growth = live.growth(2 * seconds)
    show(
        f"  ten times T costs {growth['frame_len']:.1f}x, ten times M {growth['antennas']:.1f}x. "
        f"With OFDM, M costs {growth['ofdm_antennas']:.1f}x, "
        f"and the subcarriers {growth['subcarriers']:.1f}x."
    )
    figures["large"] = {}
    for name in live.LARGE:
        figures["large"][name] = row = live.large(name, 5 * seconds)
        show(
            f"  64 × 16 at 20 MHz, {name}: {row['seconds'] * 1e3:.1f} ms a frame, which would take "
            f"{row['cores']:.0f} cores. Two threads give {row['two_threads']:.2f}x the rate."
        )
    return figures


def _rate(row: dict[str, float], yardstick: str) -> str:
    rate = f"{row['snapshots_per_second'] / 1e6:.2f} million snapshots a second"
    if "yardstick_seconds" not in row:
        return rate
    return f"{rate}, {row['seconds'] / row['yardstick_seconds']:.2f}x the time of {yardstick}"


def _link(name: str, seconds: float, quick: bool) -> dict[str, Any]:
    title, yardstick, frames = LINKS[name]
    row: dict[str, Any] = live.pace(name, 3 * seconds)
    show(f"  {title}: {_rate(row, yardstick)}")
    if not frames:
        return row
    row["latency"] = late = live.latency(name)
    show(
        f"    a packet comes within {late['most_snapshots']:.0f} snapshots of its frame's end, and "
        f"{late['median_seconds'] * 1e3:.2f} ms of work ({late['p99_seconds'] * 1e3:.2f} at the "
        "99th percentile)"
    )
    if not quick and name not in live.MOVING | live.MOVING_OFDM:
        row["idle_cost"] = idle = live.idle(name, frames // 2)
        show(
            f"    pure noise costs {idle['noise']:.1f}x, an FM station {idle['station']:.1f}x, "
            f"and QPSK with no frames {idle['qpsk']:.1f}x"
        )
        if "moving_station" in idle:
            show(
                f"    a station that moves costs {idle['moving_station']:.1f}x, "
                f"and one in bursts {idle['bursty_station']:.1f}x"
            )
    row["soak"] = soak = live.soak(name, 0 if quick else frames)
    show(
        f"    over {soak['frames']:,} frames: {soak['packets_lost']} packets lost, "
        f"memory {soak['bytes_gained'] / 1024:+.0f} KiB"
    )
    return row
