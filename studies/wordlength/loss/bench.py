"""What a study runs on: a design, with its simulated link or with a recording."""

from collections.abc import Callable

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.link.batch import Batch
from derotate.studies.corners import Corner, Over, corners, gives_soft_bits
from derotate.studies.error_rates import Estimate
from derotate.studies.error_rates.comparison import default_target_ber
from derotate.studies.error_rates.crossing import check_target
from derotate.studies.wording import at_each_corner
from derotate.studies.wordlength.loss.conditions import Condition
from derotate.studies.wordlength.loss.counted import ErrorRateMeter
from derotate.studies.wordlength.loss.information import InformationMeter
from derotate.studies.wordlength.loss.meter import FEWEST_FRAMES, Draws, Loss, Meter, worst_of
from derotate.studies.wordlength.loss.recording import MAX_SAMPLES, RecordingMeter

_USUAL_SAMPLES = 1 << 18


class Bench:
    """Measures what the bit-true model of `design` loses against golden, in dB.

    Without a `recording`, the loss is the extra Eb/N0 at `target_ber`. Estimates then take `symbols` symbols
    drawn from `seed`, and counts of errors 16 to 128 times as many. With one, it is the rise in EVM plus what
    the weights cost a decoder, as a mean over packets. Half of them are searched on, up to `symbols` symbols,
    and the others confirm. `runner` shares out the work, and `tell` takes progress messages.

    A channel of exactly one would let the search all but remove the equaliser. So on AWGN it must also meet
    the budget when frames have a random phase, and a gain within `spread_db` of one. Zero turns that off.

    The full receiver's loss is the extra SNR at which its soft bits carry what golden's do: the worst over
    its range of levels and its constellations, with the SFO that it assumes.

    `over` gives keys of the link with the values that they take, as `{"nr.mcs": [0, 27]}`. The loss is then
    the worst over every combination, and the core stays as it is built for `design`.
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
        over: Over | None = None,
    ) -> None:
        self.design, self.recording, self.seed, self.spread_db = design, recording, seed, spread_db
        self.symbols = checked_symbols(design, symbols)
        _check_options(design, recording is not None, target_ber, spread_db, over)
        self.target_ber = default_target_ber(design) if target_ber is None else target_ber
        check_target(self.target_ber)
        self.runner, self.tell = runner or Runner(), tell
        self.corners = corners(design, over)
        for core in dict.fromkeys(corner.core for corner in self.corners):
            FixedReceiver(core).check_exact()
        self._draws = Draws(self.symbols, spread_db, seed, self.runner, tell)
        self.given_ber = target_ber
        # The smaller constellations are studied once, with the largest.
        largest = max(self.corners, key=lambda corner: corner.design.link.qam)
        self.meters = [self.meter_at(corner, corner is largest) for corner in self.corners]

    def meter_at(self, corner: Corner, smaller_constellations: bool = False) -> Meter:
        """Return what measures this bench's loss at any corner."""
        if self.recording is not None:
            return RecordingMeter(self.design, self.recording, self.symbols)
        if gives_soft_bits(self.design):
            return InformationMeter(corner, self._draws, smaller_constellations)
        return ErrorRateMeter(corner, self._draws, self.given_ber or default_target_ber(corner.design))

    @property
    def measure(self) -> str:
        """The loss, in words."""
        if len(self.meters) == 1:
            return self.meters[0].measure
        return f"extra SNR over golden, at the worst of {len(self.meters)} conditions"

    @property
    def operating_point(self) -> str:
        """Where the loss is read, in words."""
        return at_each_corner(self.corners, [meter.operating_point for meter in self.meters])

    @property
    def crossing(self) -> Estimate:
        """The Eb/N0 at which golden reaches the target."""
        if not isinstance(meter := self.meters[0], ErrorRateMeter):
            meter = ErrorRateMeter(self.corners[0], self._draws, self.target_ber)
        return meter.crossing

    @property
    def own(self) -> Condition:
        """The design's own link, or the whole recording. With `over`, the first combination."""
        return self.meters[0].own

    @property
    def judged(self) -> list[Condition]:
        """The conditions whose worst loss is reported."""
        return [condition for meter in self.meters for condition in meter.judged]

    @property
    def conditions(self) -> list[Condition]:
        """What a search must meet."""
        return [condition for meter in self.meters for condition in meter.conditions]

    def loss(
        self, design: Design, resolution_db: float = 0.01, *, back_off_db: float = 0.0, attempt: int = 0
    ) -> Loss | None:
        """Return the loss of `design` in dB with its 95 % interval, or None if it does not reach the target.

        Errors are counted until the interval is about ± `resolution_db`. The input is `back_off_db` weaker.
        Each `attempt` from 1 up uses symbols that the search has not seen, on a link new ones each time,
        and decodes all frames of a capture.
        """
        return worst_of([meter.loss(design, resolution_db, back_off_db, attempt) for meter in self.meters])


def checked_symbols(design: Design, symbols: int | None) -> int:
    """Return the OFDM symbols in one estimate, and refuse a number that the design cannot take."""
    link = design.link
    fewest, most = FEWEST_FRAMES * link.frame_length, MAX_SAMPLES // link.fft_size
    if fewest > most:
        raise InputError(
            f"a study needs {FEWEST_FRAMES} frames within {MAX_SAMPLES:,} samples. Lower link.frame_symbols."
        )
    if symbols is not None and not fewest <= symbols <= most:
        raise InputError(f"--symbols {symbols}: this design takes from {fewest} to {most:,}.")
    return symbols or max(_USUAL_SAMPLES // link.fft_size, fewest)


def _check_options(
    design: Design, recorded: bool, target_ber: float | None, spread_db: float, over: Over | None
) -> None:
    if not 0 <= spread_db <= 40:
        raise InputError(f"--spread-db {spread_db:g}: must be from 0 to 40.")
    if recorded and target_ber is not None:
        raise InputError("--target-ber does not go with --input: the loss on a recording is in EVM.")
    if recorded and over:
        raise InputError("--over does not go with --input: it changes a simulated link. Leave one out.")
    if gives_soft_bits(design) and (recorded or target_ber is not None):
        raise InputError(
            f"{'--input' if recorded else '--target-ber'} does not go with the full receiver, "
            "which is judged on the information in its soft bits, on its simulated link. Leave it out."
        )
