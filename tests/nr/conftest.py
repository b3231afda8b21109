from dataclasses import dataclass

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, StreamReceiver, Transmitter
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.sync.results import Event, Frames

LEAD = 3  # silent slots, most of which the recording cuts off


def grants_of(*users, prbs=11, spacing_khz=30, cell_id=77):
    usual = {"mcs": 10, "mcs_table": 1, "first_prb": 0, "prbs": prbs, "dmrs_additional": 0}
    listed = [usual | {"rnti": 900 + n, "dmrs_port": n % 4} | x for n, x in enumerate(users)]
    cell = {"spacing_khz": spacing_khz, "prbs": prbs, "cell_id": cell_id}
    return {"format_version": 1, **cell, "users": listed}


@dataclass
class Heard:
    frames: list
    events: list

    def blocks(self, user):
        every = (each for batch in self.frames for each in batch.packets)
        return [each.packet.payload for each in every if each.user == user]

    @property
    def failed(self):
        return sum(each.failed.sum() for each in self.frames)

    @property
    def findings(self):
        return " ".join(each.message for each in self.events if each.kind == "diagnosis")


class Air:
    """`sends` tells by slot and user who does. `offset` is the common carrier's, in subcarriers."""

    def __init__(
        self,
        grants,
        antennas=4,
        snr_db=22,
        slots=4,
        sample_rate=0,
        offset=0,
        sends=lambda slot, user: True,
        fading_frames=0,
        doppler=0.001,
        seed=0,
        **faults,
    ):
        self.link = {"waveform": "nr", "grants": grants, "centre": 2_140_005_000}
        sender = Transmitter(**self.link, sample_rate=sample_rate, packets=True)
        link, rng = sender.link, np.random.default_rng(seed)
        self.link["sample_rate"], self.span = link.sample_rate, link.frame_span
        self.sent, symbols = [[] for _ in range(link.users)], [sender.frames(LEAD)]
        for slot in range(slots):
            for user, blocks in enumerate(self.sent):
                if sends(slot, user):
                    blocks.append(rng.bytes(sender.capacity_of(user)))
                    sender.write(blocks[-1], user)
            symbols.append(sender.frames(1))
        channel = Channel(
            antennas,
            link.users,
            **link.waveform_settings(),
            snr_db=snr_db,
            fading_frames=fading_frames,
            delay_spread=0.12 * link.prefix * link.oversampling,
            doppler=doppler,
            seed=seed,
            impairments=Impairments(start=int((LEAD - 0.4) * self.span), cfo=0.005, **faults),
        )
        wave = np.concatenate([sender.shape(np.concatenate(symbols)), sender.flush()])
        heard = np.concatenate([channel.push(wave), channel.flush()])
        turns = np.exp(2j * np.pi * offset / link.cfo_snapshots * np.arange(len(heard)))
        self.snapshots = (heard * turns[:, None]).astype(np.complex64)

    def receive(self, *pieces, chunk=10**9, **options):
        """There is a gap between the pieces."""
        receiver, results = StreamReceiver(self.snapshots.shape[1], **self.link | options), []
        for number, piece in enumerate(pieces or [self.snapshots]):
            results += receiver.gap() if number else []
            for first in range(0, len(piece), chunk):
                results += receiver.push(piece[first : first + chunk])
        results += receiver.flush()
        return Heard(*([x for x in results if isinstance(x, kind)] for kind in (Frames, Event)))

    def arrives(self, heard):
        return [heard.blocks(user) for user in range(len(self.sent))] == self.sent


@pytest.fixture
def grants():
    return grants_of


@pytest.fixture
def air():
    return Air
