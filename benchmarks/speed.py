"""Speed and memory of the models, beside Algorithm 1 in C++ on IT++.

    python benchmarks/speed.py

Needs g++ and IT++ (Debian: libitpp-dev). Ends with status 1 if a target is missed.
"""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from figures import record
from peers import fxpmath_peer
from peers.itpp_peers import build_peer
from threadpoolctl import threadpool_limits

from derotate.common.jobs.runner import Runner
from derotate.fixedpoint.blocks.equaliser import demodulate, invert_channel
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden import Batch, Design, changed, load_design, transmit
from derotate.studies.error_rates import Curve, Point, Stop, measure
from derotate.studies.models import make_receiver

DESIGN = load_design("best-match")
CODEBOOK = DESIGN.with_receiver("codebook")
ADAPTIVE = changed(DESIGN, {"refine.adaptive": True})
EBN0_DB = 12  # As in the baseline, like the number of its symbols.
BASELINE_SYMBOLS = 20_000
ROUNDS = 7
BLOCK = 1024
BLOCKS = 32
SIZES = (64, 256, 1024, 4096)
MODEL_NAMES = {"golden": "golden", "fixed": "bit-true"}
MEMORY_SYMBOLS = (50_000, 500_000)
MOST_MEGABYTES = 500
MOST_GROWTH = 1.1

missed: list[str] = []


def main() -> int:
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        batch = transmit(DESIGN, BLOCK, np.random.default_rng(0), single=True).batch(EBN0_DB)
        rows = one_core(build_peer("itpp_baseline", Path(folder)), batch)
        record("speed/one-core", ["On one core", "Symbols/s", "Times the baseline"], rows, timed=True)
        record(
            "speed/sizes", ["Nanoseconds for each sample", *(f"N = {n}" for n in SIZES)], sizes(), timed=True
        )
        ratios = [*two_cores(), against_fxpmath(batch[: BLOCK // 2])]
        record("speed/ratios", ["Ratio", "Measured"], ratios, timed=True)
        headings = ["A worker's peak memory, MB", *(f"{count:,} symbols" for count in MEMORY_SYMBOLS)]
        record("speed/memory", headings, memory(), timed=True)
    if missed:
        print(f"\nBelow target: {'; '.join(missed)}.")
    return int(bool(missed))


def baseline_speed(program: Path) -> float:
    """Return the better of the baseline's own figure and the one from its CPU time."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.run([program], check=True, capture_output=True, text=True).stdout
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return max(float(printed.split()[-1]), BASELINE_SYMBOLS / seconds)


def whole_link(design: Design, model: str, symbols: int, runner: Runner | None = None) -> Point:
    """Count errors in as many samples as `symbols` of the baseline's hold."""
    stop = Stop(symbols * DESIGN.link.fft_size // design.link.fft_size)
    return measure([(Curve(design, model=model), EBN0_DB)], stop, runner=runner)[0]


def seconds(
    work: Callable[[], object], clock: Callable[[], float] = time.process_time, repeats: int = 1
) -> float:
    start = clock()
    for _ in range(repeats):
        work()
    return (clock() - start) / repeats


def one_core(program: Path, batch: Batch) -> Iterator[list[str]]:
    """Each round runs the baseline and then every case, so that a ratio compares neighbours in time."""
    cases: list[tuple[str, Callable[[], object], int, int, int | None]] = []
    for receiver, design, link_targets, alone_target in (
        ("`codebook`", CODEBOOK, {"golden": 4, "fixed": 4}, 10),
        ("`refined`", DESIGN, {"fixed": 3}, None),
        ("`refine.adaptive`", ADAPTIVE, {}, None),
    ):
        for model, name in MODEL_NAMES.items():
            link = partial(whole_link, design, model, BLOCKS * BLOCK)
            cases.append(
                (f"Whole link, {receiver}, {name}", link, BLOCKS * BLOCK, 1, link_targets.get(model))
            )
        alone = partial(make_receiver(design, "fixed"), batch)
        cases.append((f"Receiver alone, {receiver}, bit-true", alone, BLOCK, BLOCKS // 2, alone_target))
    for _, work, *_ in cases:
        work()  # Compiles the kernels and fills the tables.
    speeds = np.array(
        [
            [
                baseline_speed(program),
                *(count / seconds(work, repeats=repeats) for _, work, count, repeats, _ in cases),
            ]
            for _ in range(ROUNDS)
        ]
    )
    yield ["Baseline: C++ on IT++", f"{np.median(speeds[:, 0]):,.0f}", "1"]
    for (name, *_, target), column in zip(cases, speeds.T[1:], strict=True):
        yield [name, f"{np.median(column):,.0f}", judged(name, list(column / speeds[:, 0]), target)]


def sizes() -> Iterator[list[str]]:
    """The bit-true receiver alone, on the samples that a sweep gives it at once."""
    samples = BLOCK * DESIGN.link.fft_size
    for name, design in (("`refined`", DESIGN), ("`refine.adaptive`", ADAPTIVE)):
        works = []
        for size in SIZES:
            sized = changed(design, {"link.fft_size": size})
            batch = transmit(sized, samples // size, np.random.default_rng(0), single=True).batch(EBN0_DB)
            works.append(partial(FixedReceiver(sized), batch))
        times = np.median([[seconds(work, repeats=4) for work in works] for _ in range(ROUNDS)], axis=0)
        yield [name, *(f"{1e9 * each / samples:.0f}" for each in times)]
        if (times / np.log2(SIZES) > times[0] / np.log2(SIZES[0])).any():
            missed.append(f"Growth with N, {name}")


def two_cores() -> Iterator[list[str]]:
    """By the clock, so it needs two idle cores."""
    for model, label in MODEL_NAMES.items():
        with Runner(jobs=2) as runner:
            alone, shared = (partial(whole_link, CODEBOOK, model, 384 * BLOCK, r) for r in (None, runner))
            whole_link(CODEBOOK, model, 64 * BLOCK, runner)
            ratios = [
                seconds(alone, time.perf_counter) / seconds(shared, time.perf_counter) for _ in range(5)
            ]
        name = f"Two cores over one, {label}"
        yield [name, judged(name, ratios, 1.7)]


def against_fxpmath(batch: Batch) -> list[str]:
    receiver = FixedReceiver(DESIGN)
    inputs, q = receiver.quantise(batch), Quantiser(receiver.nodes, len(batch))
    inverse, _ = invert_channel(q, inputs.channel)
    phase = Fixed.of(q.format("angle").round(batch.true_phase.T / (2 * np.pi)), q.format("angle"))
    ours = partial(demodulate, q, inputs.samples, phase, inverse)
    theirs = partial(fxpmath_peer.demodulate, DESIGN, inputs.samples, phase, inverse)
    if not np.array_equal(ours().raw, theirs()):
        sys.exit("fxpmath gives other bits, so its time would say nothing.")
    name = "Bit-true rotation, FFT and equaliser over fxpmath"
    return [name, judged(name, [seconds(theirs) / seconds(ours, repeats=30) for _ in range(3)], None)]


def worker_megabytes(design: Design, model: str, symbols: int) -> float:
    with Runner(jobs=2) as runner:
        whole_link(design, model, symbols, runner)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024


def memory() -> Iterator[list[str]]:
    largest = changed(ADAPTIVE, {"link.fft_size": 4096, "link.qam": 4096})
    for name, design, model in (
        ("Golden", CODEBOOK, "golden"),
        ("Bit-true", CODEBOOK, "fixed"),
        ("Bit-true and adaptive, as many samples of 4096 points and 4096-QAM", largest, "fixed"),
    ):
        peaks = []
        for count in MEMORY_SYMBOLS:  # In a new process each time, since a peak is never forgotten.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                peaks.append(pool.submit(worker_megabytes, design, model, count).result())
        yield [name, *(f"{peak:.0f}" for peak in peaks)]
        if max(peaks) >= MOST_MEGABYTES or peaks[1] > MOST_GROWTH * peaks[0]:
            missed.append(f"Memory, {name}")


def judged(name: str, ratios: list[float], target: float | None) -> str:
    """Return the median with the range, and note a missed target."""
    if target and median(ratios) < target:
        missed.append(name)
    digits = 2 if median(ratios) < 3 else 1 if median(ratios) < 100 else 0
    middle, least, most = (f"{ratio:.{digits}f}" for ratio in (median(ratios), min(ratios), max(ratios)))
    return f"{middle} ({least} to {most})"


if __name__ == "__main__":
    sys.exit(main())
