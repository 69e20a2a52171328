"""What a study runs on: a design, with its simulated link or with a recording."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden.recordings import read_symbols
from derotate.link.batch import Batch
from derotate.link.symbol_files import holds_symbols
from derotate.studies.error_rates import Curve, Estimate, find_target, required_ebn0_db
from derotate.studies.error_rates.comparison import default_target_ber
from derotate.studies.error_rates.counting import scaled
from derotate.studies.error_rates.crossing import check_target, symbols_for_target
from derotate.studies.error_rates.information import needed_information
from derotate.studies.models import make_receiver
from derotate.studies.recorded.packets import Capture, as_packets, read_capture
from derotate.studies.recorded.score import half_width
from derotate.studies.wordlength.loss.conditions import Condition, Recorded, Simulated, yardstick
from derotate.studies.wordlength.loss.counted import ErrorCounter
from derotate.studies.wordlength.loss.whole import LEVEL_RANGE_DB, radio_conditions, worst_loss

MAX_SAMPLES = 1 << 23

_USUAL_SAMPLES = 1 << 18
_FEWEST_FRAMES = 8
_FEWEST_PACKETS = 4
_COUNTED_OVER_ESTIMATED = 16
# A frame this near to failing in golden may fail by the luck of any rounding.
_MARGINAL_DB = 1.0


@dataclass(frozen=True)
class Loss(Estimate):
    lost_frames: int | None = None
    """Of a capture's frames that golden decodes."""
    confirmed: bool = True
    """Golden had no more to spare on any of those than this loss, and a margin for luck."""


def is_capture(path: Path | None, file_format: str | None) -> bool:
    """Whether a recording is a stream of samples, and not arrays of symbols."""
    return path is not None and (file_format is not None or not holds_symbols(path))


def read_recording(path: Path, design: Design, file_format: str | None = None) -> Batch:
    """Return the (M, N) symbols in `path`: a .npz or .mat file as `receive` reads it, or a capture.

    A capture, in `decode`'s `file_format`, keeps its frames and the checksums that `design` finds in golden.
    """
    if not is_capture(path, file_format):
        return read_symbols(path, design.link)
    return read_capture(path, design, file_format, MAX_SAMPLES // design.link.fft_size)


class Bench:
    """Measures what the bit-true model of `design` loses against golden, in dB.

    Without a `recording`, the loss is the extra Eb/N0 at `target_ber`. Estimates then take `symbols` symbols
    drawn from `seed`, and counts of errors 16 to 128 times as many. With one, it is the rise in EVM plus what
    the weights cost a decoder, as a mean over packets. Half of them are searched on, up to `symbols` symbols,
    and the others confirm. `runner` shares out the work, and `tell` takes progress messages.

    A channel of exactly one would let the search all but remove the equaliser. So on AWGN it must also meet
    the budget when frames have a random phase, and a gain within `spread_db` of one. Zero turns that off.

    The whole receiver's loss is the extra Eb/N0 at which its soft bits carry what golden's do: the worst over
    its range of levels and its constellations, with the clock offset that it assumes.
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
        if design.is_whole and (recording is not None or target_ber is not None):
            raise InputError(
                f"{'--target-ber' if recording is None else '--input'} does not go with the whole receiver, "
                "which is judged on the information in its soft bits, on its simulated link. Leave it out."
            )
        self.target_ber = default_target_ber(design) if target_ber is None else target_ber
        check_target(self.target_ber)
        FixedReceiver(design).check_exact()
        self.design, self.recording, self.seed, self.spread_db = design, recording, seed, spread_db
        self.symbols = symbols or max(_USUAL_SAMPLES // link.fft_size, fewest)
        self.runner, self.tell = runner or Runner(), tell
        self._packets = None if recording is None else as_packets(link, recording)
        self._counters: dict[int, ErrorCounter] = {}

    @property
    def measure(self) -> str:
        """The loss, in words."""
        if self._packets is not None:
            return f"rise in EVM over golden plus what the weights cost a decoder, on {self._packets.summary}"
        if self.design.is_whole:
            cases = ["each constellation"] * (len(self.design.link.orders) > 1)
            cases += [f"levels within ±{LEVEL_RANGE_DB:g} dB"] * (not self.design.channel.known)
            return (
                f"extra Eb/N0 over golden, whose soft bits carry {needed_information(self.design.link):.3f} "
                f"bit at {self._radio[0].ebn0_db:.2f} dB"
                + f"; the worst over {' and '.join(cases)}"
                * bool(cases)
            )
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
            return self._recorded(slice(None), MAX_SAMPLES // self.design.link.fft_size)
        if self.design.is_whole:
            return self._radio[0]
        return Simulated(self.design, self.crossing.value, self.symbols, self._seed(1))

    @property
    def judged(self) -> list[Condition]:
        """The conditions whose worst loss is reported."""
        return self.conditions if self.design.is_whole else [self.own]

    @cached_property
    def conditions(self) -> list[Condition]:
        """What a search must meet."""
        if self._packets is not None:
            if len(self._packets.scored_rows()) < _FEWEST_PACKETS:
                raise InputError(f"a search needs {_FEWEST_PACKETS} packets, not {self._packets.summary}.")
            return [self._recorded(slice(0, None, 2), self.symbols)]
        if self.design.is_whole:
            return list(self._radio)
        if self.design.channel.model != "awgn" or not self.spread_db:
            return [self.own]
        spread = Simulated(self.design, self.crossing.value, self.symbols, self._seed(2), self.spread_db)
        return [self.own, spread]

    def loss(
        self, design: Design, resolution_db: float = 0.01, *, back_off_db: float = 0.0, attempt: int = 0
    ) -> Loss | None:
        """Return the loss of `design` in dB with its 95 % interval, or None if it does not reach the target.

        Errors are counted until the interval is about ± `resolution_db`. The input is `back_off_db` weaker.
        Each `attempt` from 1 up uses symbols that the search has not seen, on a link new ones each time,
        and decodes all frames of a capture.
        """
        if self.design.is_whole:
            fresh = [
                replace(one, seed=self._seed(3 + attempt) + number, back_off_db=one.back_off_db + back_off_db)
                for number, one in enumerate(self._radio)
            ]
            worst = worst_loss(design, fresh, resolution_db, self.runner)
            return Loss(**vars(worst)) if worst else None
        if self.recording is None:
            if attempt not in self._counters:
                draws = _COUNTED_OVER_ESTIMATED * self.symbols, self._seed(3 + attempt)
                self._counters[attempt] = ErrorCounter(self.crossing, self.target_ber, *draws, self.runner)
            trial = Curve(design, model="fixed", back_off_db=back_off_db)
            counted = self._counters[attempt].loss(self.design, trial, resolution_db)
            return Loss(**vars(counted)) if counted else None
        stick = yardstick(self._recorded(slice(1, None, 2), len(self.recording)) if attempt else self.own)
        receiver = FixedReceiver(design)
        shares = stick.shares_db(receiver(scaled(stick.batch, 10 ** (-back_off_db / 20))))
        value, margin = float(shares.sum()), half_width(shares)
        if not (attempt and isinstance(capture := self.recording, Capture) and capture.intact.any()):
            return Loss(value, value - margin, value + margin)
        golden = make_receiver(self.design)(capture)
        lost = capture.lost_frames(design.link, golden, receiver(capture), max(value, 0) + _MARGINAL_DB)
        return Loss(value, value - margin, value + margin, len(lost), not any(lost))

    @cached_property
    def _radio(self) -> list[Simulated]:
        self.tell("Finding where golden's soft bits suffice")
        fewest = _FEWEST_FRAMES * self.design.link.frame_length
        return radio_conditions(self.design, self.symbols, fewest, self.spread_db, self._seed(1))

    def _seed(self, purpose: int) -> int:
        return int(np.random.SeedSequence([self.seed, purpose]).generate_state(1)[0])

    def _recorded(self, part: slice, most: int) -> Recorded:
        """Return a part of the packets, thinned evenly to about `most` symbols."""
        assert self._packets is not None
        # By length, or frames and their acknowledgements would fall into different halves.
        packets = sorted(self._packets.scored_rows(), key=len)[part]
        if not (stride := -(-sum(map(len, packets)) // most)):
            raise InputError(f"there is too little to measure in {self._packets.summary}.")
        return Recorded.of(self.design, self._packets[np.sort(np.concatenate(packets[::stride]))])
