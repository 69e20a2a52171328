"""What phase noise costs on still links of 5G NR and Wi-Fi 7. Name some tables to measure only those."""

import sys
from collections.abc import Iterator
from functools import cache

from figures import ROOT, record

from derotate.golden import load_design
from derotate.studies.error_rates import Curve, Point, Stop, error_rates, find_target, gap_db
from derotate.studies.error_rates.comparison import USUAL_BLER, likely_ebn0_db
from derotate.studies.error_rates.information import needed_information
from derotate.studies.plots import canvas, line_style

SEED, TUNING_SEED = 1, 99
# For each preset: the frames of a point of information, and those of a point of block errors.
LINKS = {"nr-fr2": (96, 120), "nr-60ghz": (20, 50), "wifi7": (48, 60)}
FEW_FRAMES = 12
FURTHEST_DB = 16
TAPS = (3, 5, 7, 9, 11, 13, 15)

# Version 1 is designed for a link that stands still, and is simulated so.
STILL = "version=1"
KNOWN, SEARCH, ONE_PASS = "channel.known=true", "refine.start=codebook", "refine.passes=1"
EXAMPLE_1 = ("oscillator.parameters=30-ghz", "tx_oscillator.model=none")
SMALL_GAINS = {
    "QPSK, rate 0.51": ("nr.mcs_table=1", "nr.mcs=7"),
    "16-QAM, rate 0.64": ("nr.mcs_table=1", "nr.mcs=16"),
    "64-QAM, rate 0.65": ("nr.mcs_table=1", "nr.mcs=22"),
    "Example 1 at the receiver alone": EXAMPLE_1,
    "The same at 39 GHz": (*EXAMPLE_1, "link.carrier_hz=39e9"),
}
STARTS = {
    "`nr-fr2`": ("nr-fr2", ()),
    "`nr-fr2` at 48 GHz": ("nr-fr2", ("link.carrier_hz=48e9",)),
    "`wifi7`": ("wifi7", ()),
}


def curve(preset: str, receiver: str, *keys: str) -> Curve:
    """Receivers are bit-true wherever they have that model. The reference never is."""
    return Curve(
        load_design(preset, (STILL, *keys)),
        receiver,
        "golden" if receiver in ("ideal", "de-ici") else "fixed",
    )


@cache
def around(one: Curve, frames: int) -> list[Point]:
    """Return points on both sides of the information that the link's code needs."""
    link = one.design.link
    start = likely_ebn0_db(link)
    [points] = find_target(
        [one],
        1 - needed_information(link),
        frames * link.frame_length,
        rate="missing",
        start_db=start,
        highest_db=start + FURTHEST_DB,
        seed=SEED,
    )
    return points


def gap(one: Curve, frames: int) -> str:
    # All receivers of a link share one run of the reference, which reads none of their keys.
    sent = {key: getattr(one.design, key) for key in ("nr", "wifi", "link")}
    channel = one.design.channel.model_copy(update={"known": True, "frequency_offset_hz": 0.0})
    ideal = Curve(load_design(overrides=[STILL]).model_copy(update=sent | {"channel": channel}), "ideal")
    return str(
        gap_db(around(one, frames), around(ideal, frames), 1 - needed_information(one.design.link), "missing")
        or "not reached"
    )


@cache
def best_taps(preset: str, *keys: str) -> str:
    """Return the key for the taps that give the most information, on other draws than are published."""
    trials = [curve(preset, "de-ici", *keys, f"baselines.taps={taps}") for taps in TAPS]
    link = trials[0].design.link
    level = likely_ebn0_db(link) + 3
    scores = error_rates(trials, [level], Stop((1 << 19) // link.fft_size), seed=TUNING_SEED)
    return f"baselines.taps={max(zip(scores, TAPS, strict=True), key=lambda pair: pair[0][0].information)[1]}"


def de_ici(preset: str, *keys: str) -> Curve:
    return curve(preset, "de-ici", *keys, best_taps(preset, *keys))


def gaps() -> Iterator[list[object]]:
    rows = {
        "Common phase": lambda preset: curve(preset, "cpe"),
        "`de-ici`, in floating point": de_ici,
        "`de-ici`, given the channel": lambda preset: de_ici(preset, KNOWN),
        "Refined, 2 passes: the preset": lambda preset: curve(preset, "refined"),
        "The same in floating point": lambda preset: Curve(load_design(preset, [STILL])),
        "Refined, 3 passes": lambda preset: curve(preset, "refined", "refine.passes=3"),
        "Refined, 2 passes, given the channel": lambda preset: curve(preset, "refined", KNOWN),
    }
    for name, make in rows.items():
        yield [name, *(gap(make(preset), frames) for preset, (frames, _) in LINKS.items())]
    yield ["Frames in a point", *(frames for frames, _ in LINKS.values())]
    yield ["Taps of `de-ici`", *(de_ici(preset).design.baselines.taps for preset in LINKS)]


def blocks() -> Iterator[list[object]]:
    rows = {
        "Common phase": lambda preset: curve(preset, "cpe"),
        "`de-ici`": de_ici,
        "Refined": lambda preset: curve(preset, "refined"),
    }
    table = [[name] for name in rows]
    with canvas(ROOT / "docs" / "images" / "wide-blocks.png", (8.0, 3.0)) as drawing:
        for axes, (preset, (_, frames)) in zip(
            drawing.subplots(1, 3, sharey=True), LINKS.items(), strict=True
        ):
            lines = {"No phase noise": curve(preset, "ideal")} | {
                name: make(preset) for name, make in rows.items()
            }
            results = [falling(one, frames) for one in lines.values()]
            for number, (name, points) in enumerate(zip(lines, results, strict=True)):
                style, seen = line_style(number), [point for point in points if point.bler]
                levels, (low, high) = (
                    [p.snr_db for p in seen],
                    zip(*(p.block_errors.interval() for p in seen), strict=True),
                )
                axes.plot(levels, [point.bler for point in seen], label=name.strip("`"), **style)
                axes.vlines(levels, low, high, color=style["color"], linewidth=0.6)
            for row, points in zip(table, results[1:], strict=True):
                row.append(
                    str(gap_db(points, results[0], USUAL_BLER, "bler") or f"not by {points[-1].snr_db:g} dB")
                )
            axes.axhline(USUAL_BLER, color="0.5", linewidth=0.8)
            axes.set(title=preset, xlabel="SNR (dB)", yscale="log", ylim=(0.01, 1.1))
        drawing.axes[0].set_ylabel("Block error rate")
        drawing.legend(*drawing.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    yield from table
    yield ["Blocks in a point", *(frames for _, frames in LINKS.values())]


def falling(one: Curve, frames: int) -> list[Point]:
    """Return points from where about half of the blocks fail, to below the target."""
    link = one.design.link
    level = around(one, 4)[-1].ebn0_db
    last, points = likely_ebn0_db(link) + FURTHEST_DB, []
    while not points or (points[-1].bler > 0.7 * USUAL_BLER and level <= last):
        points += error_rates([one], [level], Stop(frames * link.frame_length), seed=SEED)[0]
        level += 1 if len(points) < 4 else 3
    if points[0].bler <= USUAL_BLER:
        points[:0] = error_rates([one], [points[0].ebn0_db - 1], Stop(frames * link.frame_length), seed=SEED)[
            0
        ]
    return points


def starts() -> Iterator[list[object]]:
    for name, (preset, keys) in STARTS.items():
        choices = ((ONE_PASS,), (ONE_PASS, SEARCH), (), (SEARCH,))
        yield [name, *(gap(curve(preset, "refined", *keys, *choice), FEW_FRAMES) for choice in choices)]


def small_gains() -> Iterator[list[object]]:
    for name, keys in SMALL_GAINS.items():
        three = curve("nr-fr2", "cpe", *keys), de_ici("nr-fr2", *keys), curve("nr-fr2", "refined", *keys)
        yield [name, *(gap(one, FEW_FRAMES) for one in three)]


TABLES = {
    "gaps": (["Receiver", *(f"`{name}`" for name in LINKS)], gaps),
    "blocks": (["Receiver", *(f"`{name}`" for name in LINKS)], blocks),
    "starts": (["Link", "1 pass", "Search, 1 pass", "2 passes", "Search, 2 passes"], starts),
    "small-gains": (["Link", "Common phase", "`de-ici`", "Refined"], small_gains),
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        headings, rows = TABLES[table]
        record(f"wide/{table}", headings, rows())
