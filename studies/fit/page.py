"""The page of a fit: the oscillator, what it costs the link, and gap against area."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from derotate.design.loading import design_text
from derotate.design.schema import Design
from derotate.link.oscillators import Oscillator
from derotate.link.oscillators.spectral import SpectralOscillator
from derotate.rtl.tools.resources import WEIGHTS
from derotate.studies.error_rates import Point
from derotate.studies.fit import wording
from derotate.studies.fit.findings import Fit
from derotate.studies.fit.gaps import Gauge, curve_at
from derotate.studies.gaps import NEVER, GapMeter
from derotate.studies.pages import render_page
from derotate.studies.pages.diagram import block_diagram
from derotate.studies.pages.setting import setting
from derotate.studies.plots import Panel, draw_bounds, line_style
from derotate.studies.wording import at_each_corner

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OFFSETS_DB = (-3, -2, -1, 0, 1, 2, 4, 6, 9)
_DECADES = 6
# The gap axis is linear up to this many budgets, and logarithmic beyond.
_LINEAR_BUDGETS = 2


def page(result: Fit, gauge: Gauge, command: str) -> str:
    design, simplest = result.design, result.candidates[0]
    best = result.winner or min(wording.measured(result), key=lambda one: (one.floating or NEVER).value)
    # The plot is of the condition where the gap is widest.
    meter = gauge.meters[int(np.argmax([gap.value for gap in best.gaps] or [0]))]
    curves = {"ideal": meter.ideal, f"{simplest.name}, floating point": curve_at(meter, simplest.design)}
    model, words = ("fixed", "bit-true") if best.tuned else ("golden", "floating point")
    curves[f"{best.name}, {words}"] = curve_at(meter, best.design, model)
    points = meter.points(list(curves.values()), [meter.reference_db + offset for offset in _OFFSETS_DB])
    ends = {"receiver": design.oscillator, "transmitter": design.tx_oscillator}
    oscillators = {end: oscillator for end, oscillator in ends.items() if oscillator}
    spectra = {end: one for end, one in oscillators.items() if isinstance(one, SpectralOscillator)}
    panels: dict[str, Panel] = {
        "The phase's drift within a symbol": partial(_drift, design, oscillators),
        "What the phase noise costs": partial(_rates, meter, dict(zip(curves, points, strict=True))),
        "Gap against area": partial(_front, result),
    }
    if spectra:
        panels["The oscillator's spectrum"] = partial(_spectrum, design, spectra)
    ici_power = sum(oscillator.ici_power(design.link) for oscillator in oscillators.values())
    return render_page(
        Path(__file__).with_name("page.html.j2"),
        f"A core for the {result.device.name}",
        panels,
        command,
        result=result,
        wording=wording,
        setting=setting(
            design, at_each_corner(gauge.bench.corners, [m.operating_point for m in gauge.meters])
        ),
        diagram=result.winner and block_diagram(result.winner.design),
        ici_db=10 * math.log10(ici_power) if ici_power > 0 else None,
        weights=WEIGHTS,
        design_text=result.winner and design_text(result.winner.design, result.report.parent),
    )


def _style(index: int, **changes: Any) -> dict[str, Any]:
    return line_style(index) | changes


def _spectrum(design: Design, oscillators: dict[str, SpectralOscillator], axes: "Axes") -> None:
    link = design.link
    grid = np.geomspace(10.0**-_DECADES, 1, 100 * _DECADES) * link.sample_rate_hz / 2
    for index, (end, oscillator) in enumerate(oscillators.items(), 1):
        offsets = np.union1d(grid, oscillator.corners_hz(link).clip(grid[0], grid[-1]))
        levels = 10 * np.log10(np.maximum(oscillator.density(link, offsets), 1e-30))
        axes.semilogx(offsets, levels, label=end, **_style(index, marker=""))
    axes.axvline(link.sample_rate_hz / link.fft_size, color="0.4", linestyle=":", label="subcarrier spacing")
    axes.set(xlabel="Offset (Hz)", ylabel="Phase noise (dBc/Hz)")
    axes.legend()


def _drift(design: Design, oscillators: dict[str, Oscillator], axes: "Axes") -> None:
    link = design.link
    lags = np.arange(link.fft_size + 1)
    for index, (end, oscillator) in enumerate(oscillators.items(), 1):
        degrees = np.degrees(np.sqrt(np.maximum(oscillator.structure(link, lags), 0)))
        axes.plot(1e6 * lags / link.sample_rate_hz, degrees, label=end, **_style(index, marker=""))
    axes.set(xlabel="Time within a symbol (µs)", ylabel="Drift of the phase (degrees rms)")
    axes.legend()


def _rates(meter: GapMeter, curves: dict[str, list[Point]], axes: "Axes") -> None:
    by_snr = bool(meter.corner.design.link.standard)
    for index, (name, points) in enumerate(curves.items()):
        levels = np.array([point.snr_db if by_snr else point.ebn0_db for point in points])
        rates, style = np.array([meter.rate_of(point) for point in points]), line_style(-index % 3)
        axes.semilogy(levels, np.where(rates > 0, rates, np.nan), label=name, **style)
        if meter.rate == "ber":
            bounds = np.minimum.accumulate([point.bit_errors.interval()[1] for point in points])
            draw_bounds(axes, levels[rates == 0].tolist(), bounds[rates == 0].tolist(), style["color"])
    axes.axhline(meter.target, color="0.4", linestyle=":", label="operating point")
    axes.set(
        xlabel="SNR (dB)" if by_snr else "Eb/N0 (dB)",
        ylabel="Bit error rate" if meter.rate == "ber" else "Information missing per bit",
        title=str(meter.corner) if meter.corner.keys else "",
    )
    axes.set_ylim(bottom=max(axes.get_ylim()[0], meter.target / 1000))
    axes.legend()


def _front(result: Fit, axes: "Axes") -> None:
    shown = [(one, one.floating) for one in result.candidates if one.floating and one.floating != NEVER]
    tuned = [(one, one.loss) for one, _ in shown if one.loss and one.loss != NEVER]
    for one, loss in tuned:
        ends = [one.untuned.total, one.cost.total], [(one.floating or loss).value, loss.value]
        axes.plot(*ends, color="0.7", linewidth=0.8)
    groups = {
        "floating point, formats as given": [(one.untuned.total, gap) for one, gap in shown],
        "bit-true, formats tuned": [(one.cost.total, gap) for one, gap in tuned],
    }
    for index, (label, group) in enumerate(groups.items()):
        if group:
            costs, losses, margins = zip(
                *((x, gap.value, gap.high - gap.value) for x, gap in group), strict=True
            )
            axes.errorbar(costs, losses, margins, label=label, **_style(index, linestyle="none"))
    if (winner := result.winner) and winner.loss:
        ring = _style(2, marker="o", markersize=11, linestyle="none", fillstyle="none")
        axes.plot(winner.cost.total, winner.loss.value, label="chosen", **ring)
    axes.axhline(result.max_loss_db, color="0.4", linestyle=":", label="budget")
    linear_db = _LINEAR_BUDGETS * result.max_loss_db
    if (top := max((gap.high for _, gap in shown), default=0)) > 1.5 * linear_db:
        axes.set_yscale("symlog", linthresh=linear_db)
        ticks = [0, result.max_loss_db / 2, result.max_loss_db, linear_db]
        ticks += [tick for tick in (0.2, 0.5, 1, 2, 5, 10, 20) if 1.4 * linear_db < tick < 2 * top]
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(xlabel="Estimated cost (LUT equivalents)", ylabel="Gap (dB)")
    axes.set_xlim(0, 1.08 * max(one.untuned.total for one in wording.measured(result)))
    axes.set_ylim(min([0, *(gap.low for _, gap in shown)]), 1.2 * max(top, result.max_loss_db))
    axes.legend()
