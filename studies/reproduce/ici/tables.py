"""The SER at 18 dB for each oscillator, and what the bit-true models lose."""

from derotate.studies.error_rates import Curve, Point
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

OSCILLATORS: dict[str, Settings] = {
    "PLL, 2 kHz loop": {},
    "PLL, 10 kHz loop": {"oscillator.loop_bandwidth_hz": 10e3},
    "Free-running, 100 Hz": FREE_RUNNING,
    "Jitter 20 ps": jitter(20),
    "Jitter 50 ps": jitter(50),
}


@PAPER.experiment("table", "SER at 18 dB, AWGN")
def error_rates_at_18_db(run: Run) -> list[Measurement]:
    curves = {LABELS["ideal"]: Curve(lte(), "ideal")}
    for case, settings in OSCILLATORS.items():
        design = lte(settings)
        curves |= {
            f"{case}: {label}": Curve(design, name) for name, label in LABELS.items() if name != "ideal"
        }
    curves |= {
        f"{next(iter(OSCILLATORS))}: {LABELS[name]}, bit-true": Curve(lte(), name, "fixed")
        for name in ("li-te", "refined")
    }
    symbols = run.size(quick=100, full=1500) * PACKET_SYMBOLS
    return _saved_rates(run, run.error_rates(curves, [ebn0_db(SNR_DB)], symbols))


@PAPER.experiment("variants", "SER of LI-TE with more iterations, and on the other channels")
def variants(run: Run) -> list[Measurement]:
    trials = {
        f"AWGN, 18 dB: LI-TE, ici.iterations = {n}": [(Curve(lte({"ici.iterations": n})), ebn0_db(SNR_DB))]
        for n in (1, 4, 8)
    }
    # ETU is 77 samples long, more than the paper's prefix, so it takes LTE's longer normal one.
    for channel, prefix in (("epa", 63), ("eva", 63), ("etu", 80)):
        design = lte({"channel.model": channel, "link.cyclic_prefix": prefix})
        for name in ("ideal", "cpe", "li-te", "refined"):
            trials[f"{channel.upper()}, 30 dB: {LABELS[name]}"] = [(Curve(design, name), ebn0_db(30))]
    return _saved_rates(run, run.measure(trials, run.size(quick=50, full=1000) * PACKET_SYMBOLS))


@PAPER.experiment("bit-true", "Loss of the bit-true models against golden, on the same draws")
def bit_true_loss(run: Run) -> list[Measurement]:
    cases = [
        ("AWGN", lte(), (*ICI_RECEIVERS, "refined"), 2e-2, (13, 15, 17, 19)),
        ("EVA", lte(EVA), (*ICI_RECEIVERS, "refined"), 3e-2, (22, 25, 28)),
        ("EVA, separated", lte(EVA, EVERY_NINTH, estimated("separated")), ICI_RECEIVERS, 3e-2, (23, 26, 29)),
        ("EVA, one-shot", lte(EVA, EVERY_NINTH, estimated("one-shot")), ("li-te",), 2e-1, (17, 20, 23)),
    ]
    symbols, comparisons = run.size(quick=10, full=500) * PACKET_SYMBOLS, []
    for case, design, receivers, target, snr_db in cases:
        for name in receivers:
            loss = run.bit_true_loss(Curve(design, name), map(ebn0_db, snr_db), symbols, target, "ser")
            comparisons.append(Measurement.of(f"{case}: {LABELS[name]} at SER {target:g}", None, loss, "dB"))
    return _saved(run, comparisons)


def _saved_rates(run: Run, points: dict[str, list[Point]]) -> list[Measurement]:
    return _saved(run, [Measurement.of_rate(label, None, point, "ser") for label, [point] in points.items()])


def _saved(run: Run, comparisons: list[Measurement]) -> list[Measurement]:
    rows = [[row.quantity, row.published, row.measured, row.low, row.high] for row in comparisons]
    run.save(["case", "reference", "measured", "low", "high"], rows)
    return comparisons
