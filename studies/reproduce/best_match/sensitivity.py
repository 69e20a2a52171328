"""Figures 11 to 13: receivers designed for the wrong statistics."""

from collections.abc import Mapping, Sequence

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.golden import Design, changed
from derotate.link.transmission import to_ebn0_db
from derotate.studies.error_rates import Curve, Point
from derotate.studies.plots import line_style
from derotate.studies.reproduce.best_match import links
from derotate.studies.reproduce.best_match.links import FRAME_SYMBOLS, PAPER
from derotate.studies.reproduce.experiment import Measurement, Run

# What the paper calls its SNR is read as Es/N0.
_SNR_DB = 20
# The reference's βT of 2e-9 at 100 MHz grows by the square of 50 on the way to 5 GHz.
_PLL = {
    "oscillator.model": "charge-pump",
    "oscillator.loop_bandwidth_hz": 100e3,
    "oscillator.reference_beta_t": 2e-9 * 50**2,
}


@PAPER.experiment("fig11", "Assumed Doppler and βT, where both are truly 0.03")
def wrong_statistics(run: Run) -> list[Measurement]:
    truth = 0.03
    design = changed(
        links.unknown_channel(links.coded_link(16)), {"oscillator.beta_t": truth, "channel.doppler": truth}
    )
    dopplers = run.size(quick=(0.0, 0.01, truth, 0.07), full=(0.0, 0.01, 0.02, truth, 0.05, 0.07))
    receivers = {
        f"Algorithm 2, assumed βT = {beta_t}": links.as_printed(
            changed(design, {"assumed.beta_t": beta_t}), 2
        )
        for beta_t in (0.01, truth, 0.05, 0.07)
    }
    receivers |= {"power-series": links.power_series(design, 2), "joint": links.best_form(design, 2)}
    points = _sweep(run, receivers, "assumed.doppler", dopplers)
    run.plot_error_rates(points, dopplers, "Assumed Doppler times the symbol's duration")
    return [
        Measurement.of_rate(f"BER, {label}, assumed Doppler {doppler}", None, curve[dopplers.index(doppler)])
        for label, curve in points.items()
        for doppler in (0.0, truth, 0.07)
    ]


@PAPER.experiment("fig12", "The phase of a free-running oscillator and of a charge-pump PLL")
def locked_phase(run: Run) -> list[Measurement]:
    unbroken = changed(links.coded_link(16), {"link.cyclic_prefix": 0, "link.frame_symbols": 400})
    free = changed(unbroken, {"oscillator.beta_t": 0.05})
    locked = changed(unbroken, _PLL | {"oscillator.beta_t": 0.01})
    rng, draws = np.random.default_rng(run.seed), run.size(quick=100, full=400)
    phases = {"free-running": _draw(free, draws, rng), "charge-pump PLL": _draw(locked, draws, rng)}
    run.save(list(phases), np.transpose([phase[0] for phase in phases.values()]).round(5).tolist())
    with run.figure("Sample", "Phase (rad)") as axes:
        for index, (label, phase) in enumerate(phases.items(), 1):
            axes.plot(phase[0], color=line_style(index)["color"], linewidth=0.6, label=label)
    lag = np.array([phases["free-running"].shape[1] - 1])
    return [
        Measurement.of_mean(
            f"mean square drift over {lag[0]} samples, {label}",
            float(design.oscillator.structure(design.link, lag)[0]),
            (phase[:, -1] - phase[:, 0]) ** 2,
            "rad²",
            "The paper shows one draw; the value beside each measurement is that of its model.",
        )
        for design, (label, phase) in zip((free, locked), phases.items(), strict=True)
    ]


@PAPER.experiment("fig13", "Assumed βT with a free-running VCO and a PLL, where it is truly 0.05")
def locked_oscillator(run: Run) -> list[Measurement]:
    assumed = run.size(quick=(0.01, 0.02, 0.04, 0.1), full=(0.002, 0.01, 0.02, 0.04, 0.06, 0.1))
    receivers = {}
    for name, keys in (("free-running", {}), ("PLL", _PLL)):
        design = changed(links.unknown_channel(links.coded_link(16)), keys | {"oscillator.beta_t": 0.05})
        receivers[f"Algorithm 2, {name}"] = links.as_printed(design, 2)
        receivers[f"power-series, {name}"] = links.power_series(design, 5)
        receivers[f"joint, {name}"] = links.best_form(design, 2)
    points = _sweep(run, receivers, "assumed.beta_t", assumed)
    run.plot_error_rates(points, assumed, "Assumed βT")
    best = {label: int(np.argmin([point.ber for point in curve])) for label, curve in points.items()}
    note = "The best assumed βT is the lowest point of a flat curve, and has no interval."
    return [
        Measurement(f"best assumed βT, {label}", published, assumed[best[label]], note=note)
        for label, published in (("Algorithm 2, free-running", 0.04), ("Algorithm 2, PLL", 0.02))
    ] + [
        Measurement.of_rate(f"lowest BER, {label}", None, curve[best[label]])
        for label, curve in points.items()
    ]


def _sweep(
    run: Run, receivers: Mapping[str, Curve], key: str, values: Sequence[float]
) -> dict[str, list[Point]]:
    trials = {
        label: [
            (Curve(changed(curve.design, {key: v})), to_ebn0_db(curve.design.link, _SNR_DB)) for v in values
        ]
        for label, curve in receivers.items()
    }
    return run.measure(trials, run.size(quick=100, full=500) * FRAME_SYMBOLS)


def _draw(design: Design, count: int, rng: np.random.Generator) -> FloatArray:
    return design.oscillator.phase(design.link, count, rng, float).reshape(count, -1)
