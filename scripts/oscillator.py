from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from derotate.scripts.options import DEFAULT_DESIGN, AsJson, Force, Settings, read_design
from derotate.scripts.output import print_json, print_table

if TYPE_CHECKING:
    from derotate.studies.oscillator import OscillatorReport


def _frequency(name: str, purpose: str) -> Any:
    return typer.Option(name, metavar="HZ", help=purpose)


def run(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A table of offset against dBc/Hz, 3gpp or tgn.")
    ],
    source: Annotated[
        str, typer.Option("--design", help="The link for CPE and ICI: a file or a preset.")
    ] = DEFAULT_DESIGN,
    carrier: Annotated[str | None, _frequency("--carrier", "Scale to this carrier, such as 28GHz.")] = None,
    measured: Annotated[str | None, _frequency("--measured-carrier", "The table's own carrier.")] = None,
    lowest: Annotated[str | None, _frequency("--from", "Integrate the rms phase from this offset.")] = None,
    highest: Annotated[str | None, _frequency("--to", "Integrate up to this offset.")] = None,
    trace: Annotated[int | None, typer.Option(min=1, help="Which trace, where the file has several.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the spectrum in this PNG, PDF or SVG file.")] = None,
    settings: Settings = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Read a measured phase-noise table, and give its rms phase, jitter, CPE and ICI."""
    from derotate.common.outputs import output_files
    from derotate.common.readers.cells import frequency_hz
    from derotate.studies.oscillator import describe_oscillator, plot_oscillator, with_oscillator

    carrier_hz, measured_hz, lowest_hz, highest_hz = (
        None if text is None else frequency_hz(text) for text in (carrier, measured, lowest, highest)
    )
    design = with_oscillator(read_design(source, settings), file, carrier_hz, measured_hz, trace)
    report = describe_oscillator(design, lowest_hz, highest_hz)
    if plot:
        with output_files([plot], [file, source, *design.files], force):
            plot_oscillator(report, plot, Path(file).name)
    if as_json:
        print_json(asdict(report))
    else:
        _print_report(report)


def _print_report(report: "OscillatorReport") -> None:
    import numpy as np

    offsets, levels = report.offset_hz, report.dbc_hz
    decades = 10.0 ** np.arange(-6, 13)
    shown = (
        offsets
        if len(offsets) <= len(decades)
        else np.union1d(offsets[[0, -1]], decades.clip(*offsets[[0, -1]]))
    )
    spots = np.interp(np.log(shown), np.log(offsets), levels)
    print_table(
        ["offset, Hz", "dBc/Hz"],
        ([f"{f:.10g}", f"{level:.1f}"] for f, level in zip(shown, spots, strict=True)),
    )
    carrier = "not given" if report.carrier_hz is None else f"{report.carrier_hz / 1e9:.6g} GHz"
    jitter = "needs --measured-carrier" if report.jitter_s is None else f"{report.jitter_s * 1e12:.4g} ps"
    print(f"\n{len(offsets)} points; carrier {carrier}.")
    print(f"From {report.band_hz[0]:g} to {report.band_hz[1]:g} Hz, both sidebands:")
    print(f"  rms phase  {report.rms_phase_deg:.4g} degrees\n  jitter     {jitter}")
    print(f"With subcarriers {report.subcarrier_spacing_hz / 1e3:g} kHz apart:")
    for name, power in (("CPE", report.cpe_power), ("CPE step", report.cpe_step_power)):
        print(f"  {name:<10} {power:.3g} rad^2, {np.degrees(power**0.5):.4g} degrees rms")
    print(f"  ICI        {report.ici_power:.3g} rad^2, {report.ici_db:.1f} dB against the signal")
    if report.extrapolated_ici > 0.1:
        print(f"{report.extrapolated_ici:.0%} of the ICI is from beyond the table, whose level is held.")
