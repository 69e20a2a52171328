"""The plot of the oscillator with its masks, and the page."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from derotate.studies.mask import wording
from derotate.studies.mask.findings import MaskResult
from derotate.studies.mask.spectrum import lowest_offset_hz
from derotate.studies.pages import render_page
from derotate.studies.pages.setting import hertz, setting
from derotate.studies.plots import Panel, canvas, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(result: MaskResult, path: Path) -> None:
    with canvas(path) as drawing:
        _masks(result, drawing.add_subplot())


def page(result: MaskResult, command: str) -> str:
    panels: dict[str, Panel] = {"The oscillator and its masks": partial(_masks, result)}
    if any(one.decades for one in result.margins):
        panels["What each decade adds to the gap"] = partial(_decades, result)
    return render_page(
        Path(__file__).with_name("page.html.j2"),
        "Phase-noise mask",
        panels,
        command,
        result=result,
        wording=wording,
        setting=setting(result.design, result.operating_point),
    )


def _masks(result: MaskResult, axes: "Axes") -> None:
    link, spectrum = result.design.link, result.spectrum
    ends = lowest_offset_hz(link), link.sample_rate_hz / 2
    offsets = np.union1d(ends, np.clip(spectrum.offsets_hz, *ends))
    lines = {0: ("the oscillator", 0.0)}
    for index, one in enumerate(result.margins, 1):
        if one.margin_db is not None:
            lines[index] = f"mask with {one.receiver}: {one.margin_db:+.1f} dB", one.margin_db
    for index, (label, by_db) in lines.items():
        style = line_style(index, variant=bool(index)) | {"marker": ""}
        axes.semilogx(offsets, spectrum.level_at(offsets) + by_db, label=label, **style)
    axes.axvline(link.sample_rate_hz / link.fft_size, color="0.4", linestyle=":", label="subcarrier spacing")
    axes.set(
        xlabel="Offset (Hz)", ylabel="Phase noise (dBc/Hz)", title=f"For a gap of {result.max_loss_db:g} dB"
    )
    axes.legend()


def _decades(result: MaskResult, axes: "Axes") -> None:
    found = [(index, one) for index, one in enumerate(result.margins, 1) if one.decades]
    width, bands = 0.8 / len(found), found[0][1].decades
    for place, (index, one) in enumerate(found):
        lefts, savings = np.arange(len(bands)) + 0.1 + place * width, [each.saving_db for each in one.decades]
        axes.bar(lefts, savings, width, align="edge", label=one.receiver, color=line_style(index)["color"])
    axes.set_xticks(
        range(len(bands) + 1), [*(hertz(each.low_hz) for each in bands), hertz(bands[-1].high_hz)]
    )
    axes.tick_params(axis="x", labelsize=7)
    axes.set(xlabel="Offset", ylabel="Gap that is due to the decade (dB)", title="At each receiver's mask")
    axes.legend()
