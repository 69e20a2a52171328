"""802.11a/g/n frames from a recording, through any receiver in any model."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError
from derotate.common.files import atomic_output, refuse_overwrite
from derotate.common.readers.recordings.resampling import rate_ratio
from derotate.design.loading import load_design
from derotate.design.schema import Design
from derotate.golden.recordings import Recording, open_recording
from derotate.golden.wifi import Frame, Tally, decode_bursts, find_bursts, ht_design
from derotate.golden.wifi.decoder import check_design
from derotate.golden.wifi.radio import RadioFrontEnd, check_radio_design
from derotate.golden.wifi.sampling import channel_bandwidth_hz
from derotate.link.ofdm import phasor
from derotate.link.oscillators import Wiener
from derotate.link.standards.wifi.legacy import SAMPLE_RATE_HZ
from derotate.studies.models import make_receiver
from derotate.studies.pcap import PCAP_HEADER, pcap_records

__all__ = ["decode"]

MAX_ADDED_BETA_T = 10


def decode(
    capture: Recording | str | Path,
    design: Design | None = None,
    model: str = "golden",
    *,
    added_beta_t: float = 0.0,
    seed: int = 0,
    simulator: str = "verilator",
    pcap: Path | None = None,
    tally: Tally | None = None,
    progress: Callable[[float], None] | None = None,
    bandwidth_hz: float | None = None,
) -> Iterator[Frame]:
    """Yield a recording's frames as they are decoded; `start` counts the recording's own samples.

    The design is the preset `wifi` unless given. Wiener phase noise of `added_beta_t` is applied before
    synchronisation. `tally` is kept up to date, and `pcap` appears once the last frame has been taken.
    `bandwidth_hz` is the channel's width, 20e6, 10e6 or 5e6; unless given, the widest that the rate holds.
    `capture` is a recording or its path, and `seed` that of the added noise. `model` is `golden`, `fixed` or
    `rtl`, which runs on `simulator`. `progress` is called with the part that is done, from 0 to 1.
    """
    recording = capture if isinstance(capture, Recording) else open_recording(capture)
    design = design or load_design("wifi")
    (check_radio_design if design.is_whole else check_design)(design)
    if not 0 <= added_beta_t <= MAX_ADDED_BETA_T:
        raise InputError(f"--add-phase-noise {added_beta_t:g}: βT must be from 0 to {MAX_ADDED_BETA_T}.")
    bandwidth_hz = channel_bandwidth_hz(recording, bandwidth_hz)
    own_rate_hz = bandwidth_hz if recording.sample_rate_hz is None else recording.sample_rate_hz
    ratio = rate_ratio(own_rate_hz, bandwidth_hz)
    blocks = recording.blocks(bandwidth_hz, progress)
    if added_beta_t:
        step_variance = Wiener(beta_t=added_beta_t).sample_variance(design.link)
        blocks = add_phase_noise(blocks, step_variance, np.random.default_rng(seed))
    receiver = make_receiver(design, model, simulator)
    # Made only when an 802.11n frame comes, since in RTL it is a second core.
    ht_receiver = cache(lambda: make_receiver(ht_design(design), model, simulator))
    if design.is_whole:
        frames = RadioFrontEnd(design, receiver, tally).frames(blocks)
    else:
        bursts = find_bursts(blocks, tally, ht=True)
        frames = decode_bursts(bursts, design.link, receiver, lambda batch: ht_receiver()(batch))
    with ExitStack() as stack:
        if pcap:
            refuse_overwrite(pcap, *recording.files, *design.files)
            packets = stack.enter_context(atomic_output(pcap))
            packets.write(PCAP_HEADER)
        for frame in frames:
            offset_hz = frame.frequency_offset_hz * (bandwidth_hz / SAMPLE_RATE_HZ)
            frame = replace(frame, start=round(frame.start / ratio), frequency_offset_hz=offset_hz)
            if pcap:
                packets.write(pcap_records(frame, own_rate_hz))
            yield frame


def add_phase_noise(
    blocks: Iterable[ComplexArray], step_variance: float, rng: np.random.Generator
) -> Iterator[ComplexArray]:
    """Turn a stream by one random walk, which runs on from block to block."""
    phase = 0.0
    for block in blocks:
        steps = rng.normal(0, step_variance**0.5, len(block))
        yield block * phasor(phase + steps.cumsum())
        phase += steps.sum()
