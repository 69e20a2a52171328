"""802.11a/g/n frames or NR slots from a recording, through any receiver in any model."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError
from derotate.common.files import atomic_output, refuse_overwrite
from derotate.common.readers.recordings.resampling import rate_ratio
from derotate.design.loading import changed, load_design
from derotate.design.schema import Design
from derotate.golden.front_end import FrontEnd
from derotate.golden.nr.slots import BlockDecoder, decode_slots
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.recordings import Recording, open_recording
from derotate.golden.wifi import Frame, Tally, ht_design
from derotate.golden.wifi.decoder import check_design
from derotate.golden.wifi.front_end import WifiFrontEnd
from derotate.golden.wifi.sampling import channel_bandwidth_hz
from derotate.link.batch import Receiver
from derotate.link.element_files import holds_elements
from derotate.link.ofdm import phasor
from derotate.link.oscillators import Wiener
from derotate.link.plain_equaliser import with_equaliser
from derotate.link.standards.wifi.legacy import SAMPLE_RATE_HZ
from derotate.studies.models import make_receiver
from derotate.studies.pcap import PCAP_HEADER, pcap_records
from derotate.studies.receive.findings import Findings
from derotate.studies.receive.inputs import open_input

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
    start: int = 0,
) -> Iterator[Frame]:
    """Yield a recording's frames as they are decoded. Samples are counted at the recording's own rate.

    The design is the preset `wifi` unless given. Wiener phase noise of `added_beta_t` is applied before
    synchronisation. `tally` is kept up to date, and `pcap` appears once the last frame has been taken.
    `bandwidth_hz` is the channel's width, 20e6, 10e6 or 5e6; unless given, the widest that the rate holds.
    `capture` is a recording or its path, and `seed` that of the added noise. `model` is `golden`, `fixed` or
    `rtl`, which runs on `simulator`. `progress` is called with the part that is done, from 0 to 1.

    Samples before `start` are passed over. With `[nr]`, slot `nr.slot` begins there, and each frame is a slot
    whose `psdu` is its transport block. `tally` is then not used, and wrong references give a warning.
    Timing, CFO and SFO are followed from slot to slot, and successive slots take successive `nr.redundancy`.
    A file with a `grid` or `equalised` in place of a waveform gives a `start` in symbols, and a CFO of NaN.
    """
    design, tally = design or load_design("wifi"), Tally() if tally is None else tally
    if not 0 <= added_beta_t <= MAX_ADDED_BETA_T:
        raise InputError(f"--add-phase-noise {added_beta_t:g}: βT must be from 0 to {MAX_ADDED_BETA_T}.")
    if start < 0:
        raise InputError(f"--start {start}: samples are counted from 0.")
    if design.nr and (pcap or bandwidth_hz):
        raise InputError("--pcap and --bandwidth are for 802.11. With an NR design, leave them out.")
    if not isinstance(capture, Recording) and holds_elements(Path(capture)):
        yield from _decode_elements(Path(capture), design, model, simulator, added_beta_t, start)
        return
    recording = capture if isinstance(capture, Recording) else open_recording(capture)
    if design.nr:
        rate_hz = nominal_hz = design.link.sample_rate_hz
        width_hz, antennas = design.nr.carrier_width_hz, design.link.antennas
        front_end = _nr_front_end(design, model, simulator, recording, start)
    else:
        width_hz, antennas = None, 1
        rate_hz, nominal_hz = channel_bandwidth_hz(recording, bandwidth_hz), SAMPLE_RATE_HZ
        front_end = _wifi_front_end(design, model, simulator, tally)
    own_rate_hz = rate_hz if recording.sample_rate_hz is None else recording.sample_rate_hz
    ratio = rate_ratio(own_rate_hz, rate_hz, width_hz)
    blocks = recording.blocks(rate_hz, progress, start, bandwidth_hz=width_hz, antennas=antennas)
    if added_beta_t:
        step_variance = Wiener(beta_t=added_beta_t).sample_variance(design.link)
        blocks = add_phase_noise(blocks, step_variance, np.random.default_rng(seed))
    with ExitStack() as stack:
        if pcap:
            refuse_overwrite(pcap, *recording.files, *design.files)
            packets = stack.enter_context(atomic_output(pcap))
            packets.write(PCAP_HEADER)
        for frame in front_end(blocks):
            offset_hz = frame.frequency_offset_hz * (rate_hz / nominal_hz)
            frame = replace(frame, start=start + round(frame.start / ratio), frequency_offset_hz=offset_hz)
            if pcap:
                packets.write(pcap_records(frame, own_rate_hz))
            yield frame


def _decode_elements(
    path: Path, design: Design, model: str, simulator: str, added_beta_t: float, start: int
) -> Iterator[Frame]:
    if not design.nr:
        raise InputError(
            f"{path}: holds resource elements, which decode takes with an NR design alone. Give one with "
            "--design, or use receive with --soft-bits."
        )
    if added_beta_t:
        raise InputError(f"{path}: holds resource elements, and --add-phase-noise needs a waveform.")
    given = open_input(path, design, None, None, start)
    receiver = make_receiver(given.design, model, simulator)
    findings = Findings(path, given.design, _trial_receiver(given.design, model, receiver))
    decoder = BlockDecoder(design.link, receiver)
    for batch in given.batches(findings, receiver):
        yield from decoder.slots(batch)


def _trial_receiver(design: Design, model: str, receiver: Receiver) -> Receiver:
    """The bit-true model gives the RTL's bits, without a simulation for each trial."""
    return make_receiver(design, "fixed") if model == "rtl" else receiver


def _on_windows(design: Design, receiver: Receiver) -> Receiver:
    """Put a plain equaliser before a core that takes equalised symbols."""
    return (
        (lambda batch: receiver(with_equaliser(design.link, batch))) if design.takes_equalised else receiver
    )


def _nr_front_end(design: Design, model: str, simulator: str, recording: Recording, start: int) -> FrontEnd:
    design, link = changed(design, {"channel.known": False}), design.link
    core = make_receiver(design, model, simulator)
    receiver, trial_receiver = (
        _on_windows(design, each) for each in (core, _trial_receiver(design, model, core))
    )
    name = str(recording.files[0]) if recording.files else "the recording"
    if link.antennas == 1 and recording.channels and recording.first_by_default:
        warnings.warn(
            f"{name}: holds {len(recording.channels)} channels, and link.antennas is 1. The first is used.",
            stacklevel=2,
        )
    stretch = (recording.sample_rate_hz or link.sample_rate_hz) / link.sample_rate_hz
    return partial(
        decode_slots,
        link,
        receiver,
        name=name,
        start_of=lambda sample: start + round(sample * stretch),
        trial_receiver=trial_receiver,
    )


def _wifi_front_end(design: Design, model: str, simulator: str, tally: Tally) -> FrontEnd:
    if design.link.antennas > 1:
        raise InputError("802.11 frames are decoded from one antenna. Set link.antennas = 1.")
    if design.wifi:
        raise InputError(
            "[wifi] describes a data field with no preamble, which decode cannot find. Use receive with "
            "--soft-bits for its waveform, or the preset wifi-radio for 802.11a/g/n frames."
        )
    check_design(design, Chain.of(design).demaps)
    # Made only when an 802.11n frame needs it, since in RTL it is a second core.
    ht_receiver = cache(lambda: make_receiver(ht_design(design), model, simulator))
    receiver = make_receiver(design, model, simulator)
    return WifiFrontEnd(design, receiver, tally, lambda batch: ht_receiver()(batch)).frames


def add_phase_noise(
    blocks: Iterable[ComplexArray], step_variance: float, rng: np.random.Generator
) -> Iterator[ComplexArray]:
    """Turn a stream by one random walk, which runs on from block to block."""
    phase = 0.0
    for block in blocks:
        steps = rng.normal(0, step_variance**0.5, len(block))
        yield (block.T * phasor(phase + steps.cumsum())).T
        phase += steps.sum()
