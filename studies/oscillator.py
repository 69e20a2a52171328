"""What an oscillator's spectrum means for a link: rms phase, jitter, CPE and ICI."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.common.errors import InputError
from derotate.common.readers.tables import read_measurement
from derotate.design.loading import changed
from derotate.design.schema import Design
from derotate.link.oscillators import Wiener
from derotate.link.oscillators.spectral import SpectralOscillator
from derotate.link.oscillators.table import Table
from derotate.studies.plots import figure, line_style

__all__ = ["describe_oscillator", "plot_oscillator", "with_oscillator"]

_MODEL_OFFSETS_HZ = np.logspace(3, 8, 101)
_MOST_MARKERS = 40


@dataclass(frozen=True)
class OscillatorReport:
    offset_hz: FloatArray
    dbc_hz: FloatArray
    """After any scaling."""
    carrier_hz: float | None
    """The carrier that the levels belong to, if it is known."""
    band_hz: tuple[float, float]
    """The offsets over which the rms phase and the jitter are integrated, with both sidebands."""
    rms_phase_rad: float
    rms_phase_deg: float
    jitter_s: float | None
    cpe_power: float
    """The variance of a symbol's mean phase, in rad²."""
    cpe_step_power: float
    """The variance of its change from one symbol to the next, which stays finite for a drifting phase."""
    ici_power: float
    """The variance about that mean, in rad²: the ICI over the signal's power, while it is small."""
    ici_db: float
    subcarrier_spacing_hz: float
    extrapolated_ici: float
    """The share of the ICI that comes from offsets beyond the table's ends."""


def with_oscillator(
    design: Design,
    file: str | Path,
    carrier_hz: float | None = None,
    measured_carrier_hz: float | None = None,
    trace: int | None = None,
) -> Design:
    """Return `design` with the oscillator of a table, `3gpp` or `tgn`, scaled to `carrier_hz` if given.

    `measured_carrier_hz` takes the place of the file's own. `trace` picks one of several, from 1.
    """
    keys = design.oscillator.model_dump() if design.oscillator.model == file else {"model": file}
    if file not in ("3gpp", "tgn"):
        read_measurement(file, trace)  # So that a fault in the file is not reported as one in the design.
        keys = {"model": "table", "file": str(file), "scale_to_carrier": carrier_hz is not None}
    given = {"trace": trace, "measured_carrier_hz": measured_carrier_hz}
    keys |= {key: value for key, value in given.items() if value is not None}
    link = {} if carrier_hz is None else {"link.carrier_hz": carrier_hz}
    plain = design.model_copy(update={"oscillator": Wiener(beta_t=0)})  # Drops the keys of an earlier table.
    return changed(plain, {"oscillator": keys, **link})


def describe_oscillator(
    design: Design, lowest_hz: float | None = None, highest_hz: float | None = None
) -> OscillatorReport:
    """Return the figures of the oscillator of `design`.

    The rms phase is over offsets from `lowest_hz` to `highest_hz`, by default the whole table.
    """
    oscillator, link = design.oscillator, design.link
    if not isinstance(oscillator, SpectralOscillator):
        raise InputError(
            f"oscillator.model = {oscillator.model!r} is not given by a spectrum, as a table is."
        )
    carrier_hz: float | None = link.carrier_hz
    if isinstance(oscillator, Table):
        offset_hz = np.array(oscillator.measurement.offset_hz)
        dbc_hz = np.array(oscillator.measurement.dbc_hz) + oscillator.scaling_db(link)
        carrier_hz = carrier_hz if oscillator.scale_to_carrier else oscillator.source_carrier_hz
    else:
        offset_hz = _MODEL_OFFSETS_HZ
        dbc_hz = 10 * np.log10(np.maximum(oscillator.density(link, offset_hz), 1e-30))
    low = float(offset_hz[0] if lowest_hz is None else lowest_hz)
    high = float(offset_hz[-1] if highest_hz is None else highest_hz)
    if not 0 < low < high <= 1e12:
        raise InputError(f"the band from {low:g} to {high:g} Hz must rise, from above 0 to at most 1e12.")
    rms = math.sqrt(oscillator.band_power(link, np.array([low, high]))[0])

    nyquist_hz = link.sample_rate_hz / 2
    edges = np.union1d(np.geomspace(1e-9, 1, 2000) * nyquist_hz, np.minimum(offset_hz[[0, -1]], nyquist_hz))
    edges = np.append(0, edges)
    centres = (edges[:-1] + edges[1:]) / 2
    # The mean over a symbol passes this share of the power at each offset, and the rest is ICI.
    common = (
        np.sinc(centres * link.fft_size / link.sample_rate_hz) / np.sinc(centres / link.sample_rate_hz)
    ) ** 2
    powers = oscillator.band_power(link, edges)
    change = 4 * np.sin(np.pi * centres * (link.fft_size + link.cyclic_prefix) / link.sample_rate_hz) ** 2
    ici = powers * (1 - common)
    beyond = ((centres < offset_hz[0]) | (centres > offset_hz[-1])) & isinstance(oscillator, Table)
    ici_power = oscillator.ici_power(link)
    return OscillatorReport(
        offset_hz=offset_hz,
        dbc_hz=dbc_hz,
        carrier_hz=carrier_hz,
        band_hz=(low, high),
        rms_phase_rad=rms,
        rms_phase_deg=math.degrees(rms),
        jitter_s=None if carrier_hz is None else rms / (2 * math.pi * carrier_hz),
        cpe_power=float(powers @ common),
        cpe_step_power=float(powers @ (common * change)),
        ici_power=ici_power,
        ici_db=10 * math.log10(max(ici_power, 1e-30)),
        subcarrier_spacing_hz=link.sample_rate_hz / link.fft_size,
        extrapolated_ici=float(ici[beyond].sum() / max(ici.sum(), 1e-300)),
    )


def plot_oscillator(report: OscillatorReport, path: str | Path, title: str = "") -> None:
    """Draw the spectrum of `report` under `title`, into the PNG, PDF or SVG file `path`.

    A line marks the subcarrier spacing, which roughly divides CPE from ICI.
    """
    with figure(path, "Offset (Hz)", "Phase noise (dBc/Hz)", title, log_x=True) as axes:
        style = line_style(1)
        if len(report.offset_hz) > _MOST_MARKERS:
            style["marker"] = ""
        label = None if report.carrier_hz is None else f"at {report.carrier_hz / 1e9:.6g} GHz"
        axes.plot(report.offset_hz, report.dbc_hz, label=label, **style)
        axes.axvline(report.subcarrier_spacing_hz, color="0.4", linestyle=":", label="subcarrier spacing")
