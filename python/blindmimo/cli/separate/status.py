"""The line that a terminal shows while the work goes on."""

import time
from collections.abc import Callable, Generator, Iterator

from ...band.selection import spelled
from ...recordings.radios.live import LiveRecording
from ...recordings.reader import Opened
from ...recordings.recording import Chunk
from ...separation.separator import Separator
from ..progress import live_line, progress_bar
from ..terminal import count

REFRESH_SECONDS = 0.5


def describe(separator: Separator) -> list[str]:
    """Each channel's sources that are on."""
    counters, chosen = separator.counters(), separator.selection
    own = [counters | {"frequency": chosen and chosen.tune and chosen.tune[0]}]
    parts = []
    for channel in counters.get("channels", own):
        if "cancelled" in channel:
            text = f"{channel['cancelled']} cancelled"
        elif "bursts" in channel:
            text = count(channel["bursts"], "burst")
            text += f", last {channel['sinr_db'][0]:.0f} dB" * bool(channel["bursts"])
        else:
            states = enumerate(zip(channel["on"], channel["sinr_db"], strict=False))
            text = ", ".join(f"#{n} {db:.0f} dB" for n, (on, db) in states if on) or "no source"
        parts.append(f"{spelled(channel['frequency'])} {text}" if chosen else text)
    return parts


def shown(
    chunks: Iterator[Chunk], recording: Opened, separators: Callable[[], list[Separator]]
) -> Generator[Chunk, None, None]:
    """The load is the time that the caller spends on the chunks, over their own."""
    total, rate = recording.snapshots, recording.sample_rate
    due, busy, snapshots = 0.0, 0.0, 0
    with progress_bar("separate", total, " snapshots") if total else live_line() as bar:
        for chunk in chunks:
            began = time.monotonic()
            yield chunk
            now = time.monotonic()
            busy, snapshots = busy + now - began, snapshots + chunk.count
            if now >= due and not bar.disable:
                parts = [f"load {busy * rate / snapshots:.0%}"] if rate else []
                if isinstance(recording, LiveRecording):
                    parts.append(f"{count(recording.dropped_frames, 'frame')} dropped")
                sources = [part for each in separators() for part in describe(each)]
                bar.set_postfix_str(" | ".join(parts + (sources or ["no channel"])), refresh=False)
                due, busy, snapshots = now + REFRESH_SECONDS, 0.0, 0
            bar.update(chunk.count)
