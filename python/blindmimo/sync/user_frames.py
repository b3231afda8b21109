"""The frames that the users' symbols were cut into, and which of them go out together."""

from dataclasses import dataclass

import numpy as np

from ..decoding.cuts import Cut
from ..dsp.linalg import phasor
from ..link import Link
from ..tracking.state import channel_state
from ..tracking.track import Track
from ..tracking.tracker import Tracker

REACH = 0.999  # of a frame, so that the fastest clock never has two in one group
# Common frames that lie further apart show lost samples. The packets then tell where the frame is.
APART = 6  # symbols


@dataclass(eq=False)
class UserFrames:
    """n frames of any users, with what the loop knew at each. The first seven are `Cut`'s."""

    firsts: np.ndarray
    users: np.ndarray
    rotations: np.ndarray
    sure: np.ndarray
    rows: np.ndarray  # of objects, so that sorting moves no symbols
    decoded: np.ndarray
    fitting: np.ndarray
    tracks: np.ndarray
    times: np.ndarray  # of their first symbols
    drift: np.ndarray  # of the clock
    cfo: np.ndarray
    channel: np.ndarray  # (n, M), in the stream's units
    noise: np.ndarray
    usual: np.ndarray  # error
    settled: np.ndarray  # no further try at its packet is to come
    is_out: np.ndarray

    @classmethod
    def of(cls, cuts: list[tuple[Track, Cut]], tracker: Tracker, settled: bool) -> "UserFrames":
        flat = channel_state(len(tracker.shared["dc"][0]), 1)  # how every state begins
        seen = zip(*(_seen(track, cut, flat) for track, cut in cuts), strict=True)
        firsts, heads, rates, usual = map(np.concatenate, seen)
        rows = np.fromiter((x for _, cut in cuts for x in cut.rows), object, len(firsts))
        whose = np.repeat(np.arange(len(cuts)), [len(cut) for _, cut in cuts])
        facts = zip(*((cut.user, cut.rotation, cut.sure, x) for x, cut in cuts), strict=True)
        users, rotations, sure, tracks = (np.array(each)[whose] for each in facts)
        decoded = np.fromiter((x for _, cut in cuts for x in cut.decoded), object, len(rows))
        fitting = np.array([x for _, cut in cuts for x in cut.fitting])

        states, shared = heads.view(flat)[:, 0], tracker.log.records
        clock, carrier, channel = states["clock"], states["carrier"], states["channel"][:, 0]
        passed = (firsts + clock[:, 0] - states["time"]) / (1 - clock[:, 1])
        times = states["time"] + passed
        both = tracker.log.numbers(times + 1)
        gain = shared["gain"][both]
        turns = phasor(carrier[:, 0] + carrier[:, 1] * passed) / rotations
        moved = channel[:, 1] * passed[:, None].astype(np.complex64)
        moved += channel[:, 0]
        moved *= (turns / gain)[:, None].astype(np.complex64)
        return cls(
            *(firsts, users, rotations, sure, rows, decoded, fitting, tracks),
            times=times,
            drift=clock[:, 1],
            cfo=rates / (2 * np.pi),
            channel=moved,
            noise=shared["quiet"][both] / (gain**2 * tracker.noise_gain),
            usual=usual,
            settled=decoded.astype(bool) | settled,
            is_out=np.zeros(len(rows), bool),
        )

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, frames: slice | np.ndarray) -> "UserFrames":
        return UserFrames(*(each[frames] for each in vars(self).values()))

    def merged(self, earlier: "UserFrames | None") -> "UserFrames":
        """Both, in order of time."""
        both = self
        if earlier:
            pairs = zip(vars(earlier).values(), vars(self).values(), strict=True)
            both = UserFrames(*map(np.concatenate, pairs))
        return both[np.lexsort((both.users, both.times))]


def _seen(track: Track, cut: Cut, flat: np.dtype) -> tuple[np.ndarray, ...]:
    """The first symbols, and the states there.

    The carrier's rate is that in a frame's middle, and the usual error that from before.
    """
    states, length = track.log.records, cut.rows.shape[1]
    firsts = np.arange(cut.first, cut.first + len(cut) * length, length)
    edges = (states["first"] - states["clock"][:, 0] - 1)[1:]  # of the blocks, in its symbols
    own, inside = edges.searchsorted(firsts, "right"), edges.searchsorted(firsts + length // 2)
    rates, usual = states["carrier"][inside, 1], states["error"][np.maximum(own - 1, 0)]
    return firsts, track.log.heads(own, flat), rates, usual


@dataclass(frozen=True, eq=False)
class Groups:
    """G frames of the receiver, and the users' frames in them."""

    frames: UserFrames
    numbers: np.ndarray  # the group of each of those
    times: np.ndarray  # (G,)


def take_groups(frames: UserFrames, link: Link, horizon: float) -> Groups | None:
    """The earliest frame that is not out, with each other that starts within reach, and so on.

    They are then out. More may still come from time `horizon` on.
    """
    reach = link.frame_len * (REACH if link.asynchronous else 0.5) - 0.5
    waiting = np.flatnonzero(~frames.is_out)
    times, opens = frames.times[waiting], [0]
    nexts = times.searchsorted(times + reach).tolist()
    closed = int(times.searchsorted(horizon - reach, "right"))
    while opens[-1] < closed:
        opens.append(nexts[opens[-1]])
    if not (count := opens[-1]):
        return None
    firsts, lasts, taken = times[opens[:-1]], times[np.array(opens[1:]) - 1], waiting[:count]
    frames.is_out[taken] = True
    is_run = taken[-1] - taken[0] == count - 1
    members = frames[slice(taken[0], taken[-1] + 1) if is_run else taken]
    numbers = lasts.searchsorted(times[:count])
    if link.asynchronous:
        return Groups(members, numbers, firsts)
    middles = (firsts + lasts) / 2
    for number in np.flatnonzero(lasts - firsts > APART).tolist():
        if (passed := (numbers == number) & members.decoded.astype(bool)).any():
            middles[number] = np.median(members.times[passed])
    return Groups(members, numbers, middles)
