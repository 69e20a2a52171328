import json
import math
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from derotate.common.errors import InputError
from derotate.scripts.options import (
    AsJson,
    Force,
    ModelOption,
    ReceiverOption,
    Seed,
    Settings,
    SimulatorOption,
    read_design,
)
from derotate.scripts.output import progress_bar, tell

if TYPE_CHECKING:
    from derotate.golden.wifi import Frame

_KEYS: tuple[str, ...] = ("start", "rate_mbps", "length", "fcs_ok", "sha256", "evm_db", "frequency_offset_hz")
_KEYS += ("mcs", "short_guard")
_NR_KEYS = ("slot", "redundancy_version", "combined")
_ROW = "{:>11}  {:>4}  {:>5}  {:>3}  {:>7}  {:>11}  {:16}  {}"
_QUIET_BELOW_BYTES = 20_000_000


def run(
    capture: Annotated[
        Path, typer.Argument(metavar="CAPTURE", help="An I/Q recording, or NR resource elements.")
    ],
    file_format: Annotated[
        str | None,
        typer.Option(
            "--format", help="ci8, cu8, ci16, cf32, cf64, npy, npz, txt, mat, wav or sigmf; else by name."
        ),
    ] = None,
    sample_rate_hz: Annotated[
        float | None,
        typer.Option("--sample-rate", metavar="HZ", help="Else the file's own, or the signal's."),
    ] = None,
    given_bandwidth_hz: Annotated[
        float | None,
        typer.Option("--bandwidth", metavar="HZ", help="20e6, 10e6 or 5e6; else the widest that fits."),
    ] = None,
    added_beta_t: Annotated[
        float, typer.Option("--add-phase-noise", metavar="BETA_T", help="Add Wiener phase noise first.")
    ] = 0.0,
    pcap: Annotated[Path | None, typer.Option("--pcap", help="Also write the frames for Wireshark.")] = None,
    source: Annotated[
        str, typer.Option("--design", help="wifi, wifi-radio or an NR preset, or a design file based on one.")
    ] = "wifi",
    start: Annotated[
        int,
        typer.Option("--start", metavar="SAMPLE", help="Begin here. With NR, the first sample of a slot."),
    ] = 0,
    receiver: ReceiverOption = None,
    model: ModelOption = "golden",
    simulator: SimulatorOption = "verilator",
    settings: Settings = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Decode the 802.11a/g/n frames or the NR slots in a recording."""
    from derotate.common.outputs import output_files
    from derotate.golden.recordings import open_recording
    from derotate.golden.wifi import Tally
    from derotate.golden.wifi.sampling import channel_bandwidth_hz, how_it_was_read
    from derotate.link.element_files import holds_elements
    from derotate.studies.decode import decode

    design = read_design(source, settings, receiver)
    has_elements, tally = not file_format and holds_elements(capture), Tally()
    if has_elements and sample_rate_hz is not None:
        raise InputError(f"{capture}: holds symbols, and --sample-rate describes a waveform. Leave it out.")
    recording = None if has_elements else open_recording(capture, file_format, sample_rate_hz)
    files = recording.files if recording else (capture,)
    is_long = any(file.is_file() and file.stat().st_size > _QUIET_BELOW_BYTES for file in files)
    with output_files([pcap], [source, *files], force), progress_bar("Decoding") as progress:
        frames = decode(
            recording or capture,
            design,
            model,
            added_beta_t=added_beta_t,
            seed=seed,
            simulator=simulator,
            pcap=pcap,
            tally=tally,
            progress=progress if is_long else None,
            bandwidth_hz=given_bandwidth_hz,
            start=start,
        )
        if as_json:
            _print_json(frames, _KEYS + _NR_KEYS * bool(design.nr))
        else:
            _print_rows(frames, *(("Slots", "CRC") if design.nr else ("Frames", "FCS")))
    if design.nr or recording is None:
        return
    bandwidth_hz = channel_bandwidth_hz(recording, given_bandwidth_hz)
    advice = tally.advice(bandwidth_hz, how_it_was_read(recording, bandwidth_hz))
    if remark := tally.skipped() if tally.frames else f"{capture}: {advice}":
        tell(remark)


def _cfo_hz(frame: "Frame") -> float | None:
    return None if math.isnan(frame.frequency_offset_hz) else frame.frequency_offset_hz


def _print_json(frames: Iterable["Frame"], keys: tuple[str, ...]) -> None:
    # Held on disk, so that memory stays constant and a failure leaves no half of an object.
    with tempfile.SpooledTemporaryFile(1 << 20, "w+") as held:
        held.write('{"frames": [')
        for index, frame in enumerate(frames):
            values = {key: getattr(frame, key) for key in keys} | {"frequency_offset_hz": _cfo_hz(frame)}
            held.write((", " if index else "") + json.dumps(values))
        held.write("]}\n")
        held.seek(0)
        shutil.copyfileobj(held, sys.stdout)


def _print_rows(frames: Iterable["Frame"], kind: str, check: str) -> None:
    count = good = 0
    for count, frame in enumerate(frames, 1):
        if count == 1:
            print(_ROW.format("start", "Mb/s", "bytes", check, "EVM, dB", "CFO, kHz", "SHA-256", "MCS"))
        good += frame.fcs_ok
        cfo = "-" if (cfo_hz := _cfo_hz(frame)) is None else f"{cfo_hz / 1e3:z.1f}"
        measures = f"{frame.evm_db:.1f}", cfo, frame.sha256[:16]
        mcs = "" if frame.mcs is None else f"{frame.mcs}{', short guard' * frame.short_guard}"
        mcs += ", combined" * getattr(frame, "combined", False)
        check_result = "ok" if frame.fcs_ok else "bad"
        print(_ROW.format(frame.start, frame.rate_mbps, frame.length, check_result, *measures, mcs).rstrip())
    print(f"{kind}: {count}, with a valid {check}: {good}.")
