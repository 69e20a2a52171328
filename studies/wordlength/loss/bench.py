"""What a study runs on: a design, with its simulated link or with a recording."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden.recordings import read_symbols
from derotate.golden.wifi import capture_batch
from derotate.link.batch import Batch
from derotate.studies.error_rates import Curve, Estimate, find_target, required_ebn0_db
from derotate.studies.error_rates.comparison import default_target_ber
from derotate.studies.error_rates.crossing import check_target, symbols_for_target
from derotate.studies.error_rates.points import student_factor
from derotate.studies.wordlength.command import is_capture
from derotate.studies.wordlength.loss.conditions import Condition, Recorded, Simulated, scaled, yardstick
from derotate.studies.wordlength.loss.counted import ErrorCounter, Trial
from derotate.studies.wordlength.tuning.judge import standard_error

MAX_SAMPLES = 1 << 23

_USUAL_SAMPLES = 1 << 18
_FEWEST_FRAMES = 8
_COUNTED_OVER_ESTIMATED = 16


def read_recording(path: Path, design: Design, file_format: str | None = None) -> Batch:
    """Return the symbols of a .npz or .mat file as `receive` reads it, or those of an 802.11a capture."""
    if not is_capture(path, file_format):
        return read_symbols(path, design.link)
    return capture_batch(path, design, file_format, MAX_SAMPLES // design.link.fft_size)


class Bench:
    """Measures what a design's bit-true model loses against golden.

    Without a `recording`, the loss is the extra Eb/N0 at `target_ber`. Estimates then take `symbols`
    symbols, and counts of errors 16 to 128 times as many. With one, the loss is in EVM. Its even frames are
    searched on, up to `symbols` symbols of them, and the odd ones confirm.

    A channel of exactly one would let the search all but remove the equaliser. So on AWGN it must also meet
    the budget when frames have a random phase, and a gain within `spread_db` of one. Zero turns that off.
    """

    def __init__(
        self,
        design: Design,
        recording: Batch | None = None,
        *,
        target_ber: float | None = None,
        symbols: int | None = None,
        spread_db: float = 1.0,
        seed: int = 0,
        runner: Runner | None = None,
        tell: Callable[[str], None] = lambda message: None,
    ) -> None:
        link = design.link
        fewest, most = _FEWEST_FRAMES * link.frame_length, MAX_SAMPLES // link.fft_size
        if fewest > most:
            raise InputError(
                f"a study needs {_FEWEST_FRAMES} frames within {MAX_SAMPLES:,} samples. "
                "Lower link.frame_symbols."
            )
        if symbols is not None and not fewest <= symbols <= most:
            raise InputError(f"--symbols {symbols}: this design takes from {fewest} to {most:,}.")
        if not 0 <= spread_db <= 40:
            raise InputError(f"--spread-db {spread_db:g}: must be from 0 to 40.")
        if recording is not None and target_ber is not None:
            raise InputError("--target-ber does not go with --input: the loss on a recording is in EVM.")
        self.target_ber = default_target_ber(design) if target_ber is None else target_ber
        check_target(self.target_ber)
        FixedReceiver(design).check_exact()
        self.design, self.recording, self.seed, self.spread_db = design, recording, seed, spread_db
        self.symbols = symbols or max(_USUAL_SAMPLES // link.fft_size, fewest)
        self.runner, self.tell = runner or Runner(), tell
        self._counters: dict[int, ErrorCounter] = {}

    @property
    def measure(self) -> str:
        """The loss, in words."""
        if self.recording is not None:
            return f"EVM against golden on {len(self.recording):,} recorded symbols"
        reached = f"a BER of {self.target_ber:g} at {self.crossing.value:.2f} dB"
        return f"extra Eb/N0 over golden, which reaches {reached}"

    @cached_property
    def crossing(self) -> Estimate:
        """The Eb/N0 at which golden reaches the target."""
        self.tell("Finding where golden reaches the target")
        curves, target = [Curve(self.design)], self.target_ber
        symbols = min(max(symbols_for_target(curves, target, 100), 4 * self.symbols), 64 * self.symbols)
        [points] = find_target(curves, target, symbols, seed=self._seed(0), runner=self.runner)
        if (crossing := required_ebn0_db(points, target)) is not None:
            return crossing
        if points[-1].ber > target:
            raise InputError(
                f"receiver {self.design.receiver} does not reach a BER of {target:g} even in floating point: "
                f"it stays at {points[-1].ber:.1e}. Raise --target-ber above that, or lower the phase noise."
            )
        raise InputError(
            f"{symbols:,} symbols are too few to find a BER of {target:g}. Raise --symbols or --target-ber."
        )

    @cached_property
    def own(self) -> Condition:
        """The design's own link, or the whole recording."""
        if self.recording is not None:
            return self._recorded(0, 1, MAX_SAMPLES // self.design.link.fft_size)
        return Simulated(self.design, self.crossing.value, self.symbols, self._seed(1))

    @cached_property
    def conditions(self) -> list[Condition]:
        """What a search must meet."""
        if self.recording is not None:
            if len(self.recording) < (fewest := _FEWEST_FRAMES * self.design.link.frame_length):
                raise InputError(f"the recording has {len(self.recording)} symbols; a search needs {fewest}.")
            return [self._recorded(0, 2, self.symbols)]
        if self.design.channel.model != "awgn" or not self.spread_db:
            return [self.own]
        return [
            self.own,
            Simulated(self.design, self.crossing.value, self.symbols, self._seed(2), self.spread_db),
        ]

    def loss(
        self, design: Design, resolution_db: float = 0.01, *, back_off_db: float = 0.0, attempt: int = 0
    ) -> Estimate | None:
        """Return the loss of `design` with its 95 % interval, or None if it does not reach the target.

        Each `attempt` from 1 up uses symbols that the search has not seen, and on a link, new ones each time.
        """
        if self.recording is not None:
            stick = yardstick(self._recorded(1, 2, len(self.recording)) if attempt else self.own)
            shares = stick.shares_db(FixedReceiver(design)(scaled(stick.batch, 10 ** (-back_off_db / 20))))
            value, margin = float(shares.sum()), student_factor(len(shares)) * standard_error(shares)
            return Estimate(value, value - margin, value + margin)
        if attempt not in self._counters:
            symbols, seed = _COUNTED_OVER_ESTIMATED * self.symbols, self._seed(3 + attempt)
            self._counters[attempt] = ErrorCounter(self.crossing, self.target_ber, symbols, seed, self.runner)
        return self._counters[attempt].loss(self.design, Trial(design, back_off_db), resolution_db)

    def _seed(self, purpose: int) -> int:
        return int(np.random.SeedSequence([self.seed, purpose]).generate_state(1)[0])

    def _recorded(self, first: int, stride: int, most: int) -> Recorded:
        """Return every `stride`th frame, thinned evenly to about `most` symbols."""
        assert self.recording is not None
        frame = np.arange(len(self.recording)) // self.design.link.frame_length
        stride *= -(-len(frame) // (stride * most))
        return Recorded.of(self.design, self.recording[np.flatnonzero(frame % stride == first)])
