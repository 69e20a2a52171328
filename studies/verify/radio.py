"""A radio core's part of `verify`."""

from pathlib import Path

import numpy as np

from derotate.cocotb_tests.radio.frames import frames_of, read_results
from derotate.cocotb_tests.radio.runner import judge, play
from derotate.cocotb_tests.radio.scenarios import measured_timing, radio_scenarios
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.simulators.runner import WAVEFORM_SUFFIX
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden.recordings import open_recording
from derotate.golden.wifi.decoder import frames_and_points, groups
from derotate.golden.wifi.radio import RadioFrontEnd
from derotate.golden.wifi.sampling import channel_bandwidth_hz, how_it_was_read
from derotate.golden.wifi.search import Tally
from derotate.link.batch import Batch, Reception
from derotate.link.qam import evm_db
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.ports import radio_ports
from derotate.rtl.tools.export import ExportedCore, Tell
from derotate.studies.against_golden import Score, data_mask
from derotate.studies.models import make_receiver
from derotate.studies.recorded.score import EVM_FLOOR_DB
from derotate.studies.verify.simulated import Check, Simulated


def simulate_radio(
    model: FixedReceiver,
    core: ExportedCore,
    batch: Batch,
    rng: np.random.Generator,
    simulator: str,
    sources: Sources | None,
    folder: Path,
    tell: Tell,
) -> Simulated:
    build, inputs = Build.of(model.design), model.quantise(batch)
    ports, scripts = (
        radio_ports(build),
        radio_scenarios(model, core, frames_of(build, inputs, batch.grids), rng),
    )
    runs = play(ports, core, scripts, simulator, sources, tell=tell)
    verdicts = [
        judge(ports, *pair, is_wrapped=sources is not None) for pair in zip(scripts, runs, strict=True)
    ]
    waveform = None
    if failed := [script for script, verdict in zip(scripts, verdicts, strict=True) if verdict.failure]:
        waveform = folder / f"{failed[0].name}{WAVEFORM_SUFFIX[simulator]}"
        play(ports, core, failed[:1], simulator, sources, waveform, tell)
    is_whole = len(runs[-1].status) == len(scripts[-1].status)
    latencies, period = measured_timing(build, runs[-1]) if is_whole else ([], None)
    measured, stated = (latencies, period), (core.latencies, core.period)
    return Simulated(
        [Check(verdict.name, verdict.failure) for verdict in verdicts],
        sum(verdict.mismatches for verdict in verdicts),
        read_results(build, ports, inputs, runs[0].results, runs[0].status),
        max(latencies, default=None),
        period,
        None
        if measured == stated
        else f"latencies and period are {measured}, and the generator states {stated}",
        waveform,
    )


def radio_capture(
    path: Path, design: Design, file_format: str | None, max_symbols: int, tell: Tell
) -> tuple[Batch, Score]:
    """Return a recording's first whole frames, and a score: the mean over those with a good checksum."""
    if design.link.standard:
        raise InputError("--input takes an 802.11 capture, for a design like wifi-radio. Leave it out.")
    receiver, tally = make_receiver(design), Tally()
    front_end, recording = RadioFrontEnd(design, receiver, tally), open_recording(path, file_format)
    bandwidth_hz = channel_bandwidth_hz(recording)
    arrivals = front_end.arrivals(recording.blocks(bandwidth_hz))
    if not (found := next(groups(arrivals, max_symbols, lambda each: len(each.header.grid)), None)):
        raise InputError(f"{path}: {tally.advice(bandwidth_hz, how_it_was_read(recording, bandwidth_hz))}")
    batch, sizes = front_end.batch(found), [len(each.header.grid) for each in found]
    golden, ends = receiver(batch), np.cumsum(sizes)
    decoded, points = frames_and_points(found, sizes, golden)
    good = [frame.fcs_ok for frame in decoded]
    tell(f"The loss against golden is taken on the {sum(good)} of {len(good)} frames with a valid checksum")
    # A receiver's own decisions would flatter it, so they stand in only where no checksum holds.
    sent = np.where(np.isnan(points), batch.nearest_points(design.link, golden.symbols), points)
    weights = golden.weights * data_mask(design, batch)
    # If no checksum holds, every frame counts.
    frames = [
        slice(end - size, end) for end, size, ok in zip(ends, sizes, good, strict=True) if ok or not any(good)
    ]

    def score(reception: Reception) -> tuple[float, float]:
        if reception.symbols.shape != batch.samples.shape:
            return np.nan, np.nan
        ours, theirs = (
            np.array([evm_db(one.symbols[rows], sent[rows], weights[rows]) for rows in frames])
            for one in (reception, golden)
        )
        return float(ours.mean()), float(np.mean(ours - np.maximum(theirs, EVM_FLOOR_DB)))

    return batch, score
