"""Figures 2 to 9. The paper's text gives no number from them, so nothing stands under `published`."""

from collections.abc import Mapping, Sequence

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.design.schema import Design
from derotate.golden import changed
from derotate.golden.receivers.ici import stage as ici
from derotate.golden.receivers.ici.plan import Ends, Series
from derotate.golden.stages import make_stage
from derotate.link.batch import Batch
from derotate.link.ofdm import phasor
from derotate.link.transmission import transmit
from derotate.studies.error_rates import Curve, Point, gap_db
from derotate.studies.plots import line_style
from derotate.studies.reproduce.experiment import Measurement, Run
from derotate.studies.reproduce.ici.paper import (
    EVA,
    EVERY_NINTH,
    FREE_RUNNING,
    ICI_RECEIVERS,
    LABELS,
    PACKET_SYMBOLS,
    PAPER,
    SNR_DB,
    Settings,
    ebn0_db,
    estimated,
    jitter,
    lte,
)

_AWGN_SNR_DB = (10, 12, 14, 16, 18, 20, 22, 25, 30)
_FADING_SNR_DB = (10, 15, 20, 25, 30, 35, 40)
_JITTER_PS = (0, 10, 15, 20, 30, 40, 50)


@PAPER.experiment("fig2", "Phase estimates, free-running oscillator, 18 dB")
def phase_estimates(run: Run) -> list[Measurement]:
    design = lte(FREE_RUNNING)
    size, edge = design.link.fft_size, Series(design.link, design.ici, Ends.INTERPOLATED, False).edge
    sent = transmit(design, run.size(quick=10, full=50) * PACKET_SYMBOLS, np.random.default_rng(run.seed))
    batch = sent.batch(ebn0_db(SNR_DB))
    errors = {
        LABELS[name]: _phase_error(design.with_receiver(name), ends, batch)
        for name, ends in zip(ICI_RECEIVERS, Ends, strict=True)
    }

    shown = slice(1, 4)
    true = sent.phase[shown].ravel()
    traces = {"True phase": true} | {label: true + error[shown].ravel() for label, error in errors.items()}
    with run.figure("Sample, prefixes left out", "Phase (rad)") as axes:
        for index, (label, trace) in enumerate(traces.items()):
            axes.plot(trace, label=label, color=line_style(index)["color"], linewidth=1 if index else 0.5)
    run.save(list(traces), np.transpose(list(traces.values())).tolist())

    comparisons = []
    for label, error in errors.items():
        # Each packet's own boundaries, which have a neighbour on both sides.
        packets = error.reshape(-1, PACKET_SYMBOLS * size)[:, size - edge : -edge]
        squares = (packets[:, np.arange(packets.shape[1]) % size < 2 * edge] ** 2).mean(axis=1)
        square = Measurement.of_mean(f"{label}: rms error near boundaries", None, squares, "degrees")
        comparisons.append(square.through(lambda value: np.degrees(np.sqrt(value))))
    return comparisons


@PAPER.experiment("fig3", "SER against SNR, PLL, AWGN")
def pll_awgn(run: Run) -> list[Measurement]:
    return _against_snr(run, _receivers(lte()), _AWGN_SNR_DB, 2e-2)


@PAPER.experiment("fig4", "SER against SNR, PLL, EVA")
def pll_fading(run: Run) -> list[Measurement]:
    return _against_snr(run, _receivers(lte(EVA)), _FADING_SNR_DB, 3e-2)


@PAPER.experiment("fig5", "SER against SNR, 20 ps of jitter, AWGN")
def jitter_awgn(run: Run) -> list[Measurement]:
    return _against_snr(run, _receivers(lte(jitter(20))), _AWGN_SNR_DB[:-3], 1e-3)


@PAPER.experiment("fig6", "SER against jitter, 18 dB, AWGN")
def jitter_sweep_awgn(run: Run) -> list[Measurement]:
    return _against_jitter(run, {})


@PAPER.experiment("fig7", "SER against SNR, 20 ps of jitter, EVA")
def jitter_fading(run: Run) -> list[Measurement]:
    return _against_snr(run, _receivers(lte(jitter(20), EVA)), _FADING_SNR_DB, 1e-2)


@PAPER.experiment("fig8", "SER against jitter, 18 dB, EVA")
def jitter_sweep_fading(run: Run) -> list[Measurement]:
    return _against_jitter(run, EVA)


@PAPER.experiment("fig9", "SER against SNR with channel estimation, PLL, EVA")
def channel_estimation(run: Run) -> list[Measurement]:
    curves = {LABELS["ideal"]: Curve(lte(EVA, EVERY_NINTH), "ideal")}
    for method in ("known", "one-shot", "separated"):
        design = lte(EVA, EVERY_NINTH, {} if method == "known" else estimated(method))
        curves |= {f"{LABELS[name]}, {method}": Curve(design, name) for name in ICI_RECEIVERS}
    return _against_snr(run, curves, _FADING_SNR_DB, 3e-2)


def _phase_error(design: Design, ends: Ends, batch: Batch) -> FloatArray:
    """Return the error of the phase that the last iteration takes out."""
    assert batch.true_phase is not None
    before = changed(design, {"ici.iterations": design.ici.iterations - 1})
    plan = Series(design.link, design.ici, ends, False)
    return np.angle(
        ici.estimate_rotation(plan, batch, make_stage(before)(batch).symbols) * phasor(-batch.true_phase)
    )


def _receivers(design: Design) -> dict[str, Curve]:
    return {label: Curve(design, name) for name, label in LABELS.items()}


def _symbols(run: Run) -> int:
    return run.size(quick=25, full=300) * PACKET_SYMBOLS


def _against_snr(
    run: Run, curves: Mapping[str, Curve], snr_db: Sequence[int], target: float
) -> list[Measurement]:
    points = run.error_rates(curves, map(ebn0_db, snr_db), _symbols(run))
    run.plot_error_rates(points, snr_db, "SNR (dB)", rate="ser")
    (_, ideal), *others = points.items()
    pairs = {f"{label}: gap": (curve, ideal) for label, curve in others} | {
        f"{label}: gain over Bittner": (points[label.replace(LABELS["li-te"], LABELS["bittner"])], curve)
        for label, curve in others
        if label.startswith(LABELS["li-te"])
    }
    return [
        Measurement.of(f"{quantity} at SER {target:g}", None, gap_db(*pair, target, "ser"), "dB")
        for quantity, pair in pairs.items()
    ] + _last_rates(points, f"{snr_db[-1]} dB")


def _against_jitter(run: Run, channel: Settings) -> list[Measurement]:
    designs = [lte(jitter(rms_ps), channel) for rms_ps in _JITTER_PS]
    trials = {
        label: [(Curve(design, name), ebn0_db(SNR_DB)) for design in designs]
        for name, label in LABELS.items()
    }
    points = run.measure(trials, _symbols(run))
    run.plot_error_rates(points, _JITTER_PS, "Jitter (ps rms)", rate="ser")
    return _last_rates(points, f"{_JITTER_PS[-1]} ps")


def _last_rates(points: Mapping[str, list[Point]], place: str) -> list[Measurement]:
    return [
        Measurement.of_rate(f"{label}: SER at {place}", None, row[-1], "ser") for label, row in points.items()
    ]
