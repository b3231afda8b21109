"""Times the detector and the whole receiver, beside what a user would run in their place.

Run it on an otherwise idle machine. Everything but the two-thread figures and the flowgraph
uses one core.
"""

import argparse
import platform
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..benchmark import decoders, receivers, scaling, streams, uplinks
from ..benchmark.workload import PAPER_SIZE, SNR_DB, Size, Workload
from ..blas import loaded, one_blas_thread
from ..detection.native import kernel
from ..errors import InputError
from ..recordings.output import claim, write_json
from . import bench_live
from .options import output_argument, whole_argument
from .terminal import show

FORMAT_VERSION = 1
# Seconds for each figure, frames for the memory run and the synchronising receiver, and OFDM slots.
FULL, QUICK = (1.0, 100_000, 1000, 16), (0.02, 2000, 40, 1)
FLOWGRAPHS = {
    "flowgraph_seconds": "in a flowgraph",
    "pinned_seconds": "with its source pinned to another core",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--size",
        type=whole_argument,
        nargs=3,
        action="append",
        metavar=("M", "K", "T"),
        help="antennas, users and symbols, in place of the six usual sizes; may be repeated",
    )
    add("--quick", action="store_true", help="fewer rounds, and so rougher figures")
    add("--json", type=output_argument, metavar="FILE", help="also write the figures here")
    add("--force", action="store_true", help="overwrite an existing file")


def run(args: argparse.Namespace) -> int:
    sizes = [Workload.checked(size) for size in args.size or receivers.SIZES]
    path = Path(args.json) if args.json else None
    if path:
        if not path.parent.is_dir():
            raise InputError(f"{path.parent} is not a folder. Create it, or change --json.")
        claim([path], args.force)
    seconds, memory_frames, sync_frames, slots = QUICK if args.quick else FULL
    with one_blas_thread():
        figures: dict[str, Any] = {"format_version": FORMAT_VERSION, **_machine()}
        figures["sizes"] = [_one_size(size, seconds) for size in sizes]
        figures |= _scaling(seconds, memory_frames) | _streams(seconds, sync_frames, slots)
        codes = decoders.CODES[: 1 if args.quick else None]
        figures["ldpc"] = [_ldpc(*code, seconds) for code in codes]
        figures["nr"] = _uplink(seconds, args.quick)
        figures["live"] = bench_live.run(seconds, args.quick)
    if path:
        write_json(path, figures)
    return 0


def _machine() -> dict[str, Any]:
    blas = next((each.name for each in loaded()), None)
    target = kernel().simd_target()
    show(f"{platform.machine()}, SIMD target {target}, numpy on {blas or 'an unoptimised BLAS'}.")
    show(
        f"QPSK at {SNR_DB:g} dB; l3 takes {receivers.L3_ITERATIONS} iterations. "
        "Times are µs a frame:"
    )
    show("in a batch, which sets the rate, then the median and 99th percentile of one frame.")
    return {"machine": platform.machine(), "simd_target": target, "blas": blas}


def _one_size(size: Size, seconds: float) -> dict[str, Any]:
    rows = receivers.compare(Workload.draw(size), seconds)
    show("")
    title = f"M, K, T = {size}"
    show(f"{title:<28}{'batch':>8}{'median':>9}{'p99':>9}{'symbols/s':>12}{'errors':>9}")
    for row in rows:
        times = (row[f"{name}_seconds"] * 1e6 for name in ("batch", "median", "p99"))
        show(
            f"  {row['receiver']:<25}{''.join(f'{time:9.0f}' for time in times)}"
            f"{row['symbols_per_second']:12,.0f}{row['symbol_error_rate']:9.3%}"
        )
    for row in rows:
        if shares := ", ".join(
            f"{name} {share:.0%}" for name, share in row["stage_shares"].items()
        ):
            show(f"  {row['receiver']} by stage: {shares}")
    batch = {row["receiver"]: row["batch_seconds"] for row in rows}
    bad = scaling.bad_frames(size, seconds)
    show(
        f"  refined native takes {batch['refined native'] / batch[receivers.PILOTS]:.2f}x the "
        f"pilots' time; native l3 is {batch['l3 numpy'] / batch['l3 native']:.1f}x as fast as numpy"
    )
    show(
        f"  refined native: {batch['l3 numpy'] / batch['refined native']:.1f}x as fast as l3 numpy"
    )
    show(
        f"  pure noise costs {bad['noise']:.1f}x, "
        f"a frame that never converges {bad['unconverged']:.1f}x, a jammer {bad['jammed']:.1f}x"
    )
    named = dict(zip(("antennas", "users", "frame_len"), size, strict=True))
    return {**named, "receivers": rows, "bad_frame_cost": bad}


def _scaling(seconds: float, memory_frames: int) -> dict[str, Any]:
    show("")
    show(f"The default detector at {PAPER_SIZE}")
    targets = scaling.by_simd_target(seconds)
    show(
        "  by SIMD target: " + ", ".join(f"{name} {t * 1e6:.0f} µs" for name, t in targets.items())
    )
    threads = scaling.two_threads(seconds)
    show(f"  two threads: {threads:.2f}x the rate of one")
    growth = scaling.growth(seconds)
    show(f"  ten times T costs {growth['frame_len']:.1f}x, ten times M {growth['antennas']:.1f}x")
    memory = scaling.memory(memory_frames)
    if memory:
        grown = (memory["bytes_after"] - memory["bytes_before"]) / 1024
        show(f"  memory over {memory_frames:,} frames of {scaling.MEMORY_SIZE}: {grown:+.0f} KiB")
    return {
        "seconds_by_target": targets,
        "two_threads": threads,
        "growth": growth,
        "memory": memory,
    }


def _streams(seconds: float, sync_frames: int, slots: int) -> dict[str, Any]:
    graph = streams.flowgraph(seconds)
    if graph:
        for key, label in FLOWGRAPHS.items():
            if key in graph:
                share = graph["detector_seconds"] / graph[key]
                show(f"  {label}: {graph[key] * 1e6:.0f} µs, {share:.0%} of Detector's rate")
    else:
        show("  in a flowgraph: not timed, because GNU Radio does not import")
    sync = streams.synchronising(sync_frames, seconds)
    show("")
    show(
        f"A blind start in each frame, at {streams.SYNC_SIZE} and {streams.SYNC_SPS} samples a "
        f"symbol: {sync['symbols_per_second']:,.0f} symbols/s, "
        f"{sync['two_threads']:.2f}x on two threads"
    )
    ofdm = streams.ofdm(slots, seconds)
    show(
        f"OFDM at {streams.OFDM_SIZE}: {ofdm['native_seconds'] * 1e3:.0f} ms a slot, "
        f"{ofdm['numpy_seconds'] / ofdm['native_seconds']:.1f}x as fast as in numpy"
    )
    if two := ofdm.get("two_threads_seconds"):
        show(f"  two threads: {ofdm['native_seconds'] / two:.2f}x the rate of one")
    return {"flowgraph": graph, "synchronising": sync, "ofdm": ofdm}


def _uplink(seconds: float, quick: bool) -> dict[str, Any]:
    row = uplinks.slot_times(seconds, replace(uplinks.SCENE, prbs=6) if quick else uplinks.SCENE)
    stream, tracked, first, dmrs = (
        1e3 * row[f"{name}_seconds"] for name in ("stream", "tracked", "first", "dmrs")
    )
    show(
        f"5G NR, {row['prbs']} resource blocks, {row['antennas']} antennas and {row['users']} "
        f"users: {stream:.2f} ms a slot, from samples to blocks"
    )
    show(
        f"  after the FFT: {tracked:.2f} ms, which is {tracked / dmrs:.2f}x the DMRS receiver's; "
        f"a first slot {first / dmrs:.2f}x"
    )
    return row


def _ldpc(data_bits: int, coded_bits: int, snr_db: float, seconds: float) -> dict[str, Any]:
    row = decoders.ldpc(data_bits, coded_bits, snr_db, seconds)
    ours, beside = row["native"]["bits_per_second"], "gr-fec does not import"
    if stock := row.get("gr-fec"):
        beside = f"{ours / stock['bits_per_second']:.0f}x as fast as gr-fec"
    code = f"{data_bits} bits in {coded_bits} at {snr_db:g} dB"
    show(f"LDPC, {code}: {ours / 1e6:.0f} Mbit/s, {beside}")
    return row
