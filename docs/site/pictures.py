"""Draw the pictures of concepts.md, from the default design."""

from pathlib import Path

import numpy as np

from derotate.golden import load_design, trajectories, transmit
from derotate.studies.models import make_receiver
from derotate.studies.plots import canvas

IMAGES = Path(__file__).resolve().parents[1] / "images"
DESIGN = load_design(overrides={"link.frame_symbols": 4})
BLUE, ORANGE = "#0072B2", "#D55E00"


def phase() -> None:
    degrees = np.degrees(transmit(DESIGN, 4, np.random.default_rng(3)).phase)
    size, prefix = DESIGN.link.fft_size, DESIGN.link.cyclic_prefix
    with canvas(IMAGES / "concepts-phase.png", (7, 2.4)) as drawing:
        axes = drawing.add_subplot(xlabel="Sample; the gaps are cyclic prefixes", ylabel="Phase (degrees)")
        for index, walk in enumerate(degrees):
            samples, mean = index * (size + prefix) + np.arange(size), np.full(size, walk.mean())
            drawn = [
                *axes.plot(samples, walk, color="black", linewidth=0.8),
                *axes.plot(samples, mean, color=BLUE, linewidth=2),
                axes.fill_between(samples, walk, mean, color=ORANGE, alpha=0.4, linewidth=0),
            ]
        labels = ["The oscillator's phase", "Its mean in each symbol: CPE", "The rest, which causes ICI"]
        drawing.legend(drawn, labels, loc="outside upper center", ncols=3, frameon=False)


def constellations() -> None:
    batch = transmit(DESIGN, 60, np.random.default_rng(0)).batch(ebn0_db=22)
    titles = {"none": "Not corrected", "cpe": "CPE removed", "refined": "Most ICI removed too"}
    with canvas(IMAGES / "concepts-constellations.png", (7, 2.6)) as drawing:
        for axes, (receiver, title) in zip(drawing.subplots(1, 3), titles.items(), strict=True):
            points = make_receiver(DESIGN.with_receiver(receiver))(batch).symbols
            points = np.delete(points, DESIGN.link.pilot_bins, axis=1)
            axes.scatter(points.real, points.imag, s=1.5, color=BLUE, linewidths=0)
            axes.set(title=f"{title} ({receiver})", xlim=(-1.5, 1.5), ylim=(-1.5, 1.5), aspect=1)
            axes.set(xticks=[], yticks=[])


def codebook() -> None:
    sent = transmit(DESIGN, 4, np.random.default_rng(3))
    winner = make_receiver(DESIGN.with_receiver("codebook"))(sent.batch(ebn0_db=22)).trajectory[2]
    stairs = np.degrees(trajectories(DESIGN))
    stairs -= stairs.mean(axis=1, keepdims=True)
    edges, walk = np.linspace(0, DESIGN.link.fft_size, stairs.shape[1] + 1), np.degrees(sent.phase[2])
    with canvas(IMAGES / "concepts-codebook.png", (7, 2.4)) as drawing:
        axes = drawing.add_subplot(xlabel="Sample", ylabel="Phase less its mean (degrees)")
        axes.grid(False)
        drawn = [
            *axes.plot(
                np.arange(len(walk)) + 0.5, walk - walk.mean(), color="black", linewidth=0.8, zorder=3
            ),
            [axes.stairs(stair, edges, baseline=None, color="0.85") for stair in stairs][-1],
            axes.stairs(stairs[winner], edges, baseline=None, color=BLUE, linewidth=2),
        ]
        labels = [
            "The oscillator's phase",
            f"The {len(stairs)} trajectories",
            "The one that the pilots chose",
        ]
        drawing.legend(drawn, labels, loc="outside upper center", ncols=3, frameon=False)


if __name__ == "__main__":
    phase()
    constellations()
    codebook()
