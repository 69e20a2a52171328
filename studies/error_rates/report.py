"""A comparison as JSON, CSV and a plot."""

import json
import math
from collections import defaultdict
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from derotate.common.errors import InputError, suggest
from derotate.common.files import write_csv, write_text
from derotate.common.version import VERSION
from derotate.link.transmission import to_snr_db
from derotate.studies.error_rates.comparison import Comparison, Series
from derotate.studies.error_rates.crossing import Estimate
from derotate.studies.error_rates.points import Point
from derotate.studies.plots import draw_bounds, figure, line_style

FORMAT_VERSION = 1
# The axis label, and the keys of the value and its interval.
_QUANTITIES = {
    "ber": ("Bit error rate", "ber", "low", "high"),
    "ser": ("Symbol error rate", "ser", "ser_low", "ser_high"),
    "evm": ("EVM (dB)", "evm_db", "evm_db", "evm_db"),
    "bler": ("Block error rate", "bler", "bler_low", "bler_high"),
    "information": ("Information in each soft bit (bits)", "information", "information", "information"),
    "throughput": ("Throughput (share of the largest)", "throughput", "throughput_low", "throughput_high"),
}
_LINEAR = ("evm", "information", "throughput")


def point_rows(result: Comparison) -> list[dict[str, Any]]:
    """Return a flat record for each point."""
    return [
        {
            **_identity(result, series),
            "ebn0_db": point.ebn0_db,
            "symbols": point.symbols,
            "bits": point.bits,
            "errors": point.errors,
            "ber": point.ber,
            **dict(zip(("low", "high"), point.bit_errors.interval(), strict=True)),
            "symbol_errors": point.symbol_errors.errors,
            "ser": point.ser,
            **dict(zip(("ser_low", "ser_high"), point.symbol_errors.interval(), strict=True)),
            "evm_db": point.evm_db,
            "frames": point.bit_errors.frames,
            "frame_errors": point.bit_errors.bad_frames,
            "overflows": point.overflows,
            "snr_db": point.snr_db,
            "block_errors": point.block_errors.errors,
            "bler": point.bler,
            **dict(zip(("bler_low", "bler_high"), point.block_errors.interval(), strict=True)),
            "information": point.information,
            "throughput": point.throughput,
            **dict(zip(("throughput_low", "throughput_high"), throughput_interval(point), strict=True)),
        }
        for series in result.series
        for point in series.points
    ]


def throughput_interval(point: Point) -> tuple[float, float]:
    low, high = point.block_errors.interval()
    return 1 - high, 1 - low


def required_snr_db(series: Series) -> Estimate | None:
    """Return the SNR on each active subcarrier at which a curve reaches its target."""
    needed, link = series.required_ebn0_db, series.curve.design.link
    return needed and Estimate(*(to_snr_db(link, level) for level in astuple(needed)))


def as_json(result: Comparison) -> dict[str, Any]:
    """Return the results, with all that is needed to get them again."""
    gaps = [
        {
            **_identity(result, series),
            "target_ber": series.target_ber,
            "ebn0_db": series.required_ebn0_db and series.required_ebn0_db.value,
            "gap_db": series.gap_db and series.gap_db.value,
            "low": series.gap_db and series.gap_db.low,
            "high": series.gap_db and series.gap_db.high,
            "target_bler": series.target_bler,
            "snr_db": (needed := required_snr_db(series)) and needed.value,
            "information_gap_db": (score := series.information_gap_db) and score.value,
            "information_low": score and score.low,
            "information_high": score and score.high,
            "target_throughput": series.target_throughput,
        }
        for series in result.series
    ]
    return {
        "version": FORMAT_VERSION,
        "points": point_rows(result),
        "gaps": gaps,
        "symbols_per_second": result.symbols_per_second,
        "seed": result.seed,
        "derotate": VERSION,
        "design": result.design.model_dump(mode="json", exclude_none=True),
    }


def write_files(result: Comparison, folder: Path, quantity: str = "ber", title: str = "") -> None:
    """Write ber.csv, with a row for each point, ber.json, and the plot as ber.png and ber.pdf."""
    rows = point_rows(result)
    write_csv(folder / "ber.csv", [rows[0], *(row.values() for row in rows)])
    write_text(folder / "ber.json", json.dumps(as_json(result), indent=1) + "\n")
    for suffix in ("png", "pdf"):
        plot(result, folder / f"ber.{suffix}", quantity, title)


def check_quantity(quantity: str) -> None:
    if quantity not in _QUANTITIES:
        raise InputError(
            f"--quantity {quantity}: there is no such quantity. {suggest(quantity, _QUANTITIES)}"
        )


def plot(result: Comparison, path: str | Path, quantity: str = "ber", title: str = "") -> None:
    """Draw against the noise, or the swept key if it has more values. A rate of zero shows as a bound."""
    check_quantity(quantity)
    y_label, *keys = _QUANTITIES[quantity]
    rows = point_rows(result)
    by_snr = result.by_snr or quantity == "throughput"
    level, level_label = ("snr_db", "SNR (dB)") if by_snr else ("ebn0_db", "Eb/N0 (dB)")
    linear = quantity in _LINEAR
    distinct = {
        name: list(dict.fromkeys(row.get(name) for row in rows)) for name in ("value", level, "model")
    }
    by_key = len(distinct["value"]) > len(distinct[level])
    x_key = "value" if by_key else level
    named = any(isinstance(x, str) for x in distinct[x_key])
    lines = defaultdict(list)
    for row in rows:
        other = f"{row[level]:g} dB" if by_key else f"{result.key} = {row['value']}" if result.key else ""
        x = distinct[x_key].index(row[x_key]) if named else row[x_key]
        values = [row[key] for key in keys]
        lines[", ".join(filter(None, (row["receiver"], other))), row["model"]].append((x, *values))
    numbers: list[Any] = distinct[x_key]
    log_x = by_key and not named and min(numbers) > 0 and max(numbers) >= 20 * min(numbers)
    x_label = str(result.key) if by_key else level_label
    with figure(path, x_label, y_label, title, log_x=log_x, log_y=not linear) as axes:
        rates: list[float] = []
        names = list(dict.fromkeys(name for name, _ in lines))
        for (name, model), line in lines.items():
            x, y, low, high = np.array(sorted(line), dtype=float).T
            style, seen = line_style(names.index(name), distinct["model"].index(model)), (y != 0) | linear
            label = name if distinct["model"] == ["golden"] else f"{name} ({model})"
            axes.plot(x, np.where(seen, y, np.nan), label=label, **style)
            axes.vlines(x[seen], low[seen], high[seen], color=style["color"], linewidth=0.8)
            # With no errors nothing is known of the bursts, so a noisier point may give a tighter bound.
            bounds = high if by_key else np.minimum.accumulate(high)
            draw_bounds(axes, x[~seen].tolist(), bounds[~seen].tolist(), style["color"])
            rates += np.where(seen, y, bounds).tolist()
        if not linear:
            axes.set_ylim(min(rates) / 3, min(max(rates) * 3, 1.2))
        if quantity == "throughput":
            axes.set_ylim(0, 1.03)
        if named:
            axes.set_xticks(range(len(numbers)), list(map(str, numbers)), parse_math=False)


def _identity(result: Comparison, series: Series) -> dict[str, Any]:
    swept = {} if series.value is None else {"key": result.key, "value": _number_or_text(series.value)}
    return {"receiver": series.curve.receiver, "model": series.curve.model, **swept}


def _number_or_text(text: str) -> float | str:
    try:
        value = float(text)
    except ValueError:
        return text
    return int(value) if value.is_integer() else value if math.isfinite(value) else text
