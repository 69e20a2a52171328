"""The `mask` command: its arguments checked before a long run, the margins, and the files."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from derotate.common.errors import InputError
from derotate.common.files import guarded_by, write_text
from derotate.common.jobs.runner import Runner
from derotate.common.outputs import command_manifest
from derotate.common.progress import part, reporting
from derotate.design.schema import Design
from derotate.link.oscillators.table import Table
from derotate.studies.corners import Over, corners
from derotate.studies.error_rates.crossing import check_target
from derotate.studies.gaps import GapMeter, by_information, check_budget
from derotate.studies.mask import page
from derotate.studies.mask.findings import Margin, MaskResult
from derotate.studies.mask.margins import by_decade, find_margin
from derotate.studies.mask.spectrum import Spectrum
from derotate.studies.models import check_model
from derotate.studies.wording import at_each_corner
from derotate.studies.wordlength.loss.bench import checked_symbols

_PAGE, _PLOTS = "mask.html", ("mask.png", "mask.pdf")


def mask(
    design: Design,
    max_loss_db: float,
    receivers: Sequence[str] = (),
    *,
    over: Over | None = None,
    out: str | Path | None = None,
    target_ber: float | None = None,
    symbols: int | None = None,
    seed: int = 0,
    force: bool = False,
    runner: Runner | None = None,
    command: str = "",
    tell: Callable[[str], None] = lambda message: None,
) -> MaskResult:
    """Find by how much the receiver's oscillator may be worse, at every offset, with each bit-true receiver.

    Args:
        design: The link and its oscillators. The transmitter's stays as it is.
        max_loss_db: The budget for the gap, in dB, to the link with no phase noise and a known channel.
        receivers: Their names; unless given, `cpe` and the design's own. Each is built for its own mask.
        over: Keys of the link with their values, as `{"nr.mcs": [0, 27]}`. A mask holds at every combination.
        out: A folder for each mask as `mask_<receiver>.csv`, the plot and the page `mask.html`.
        target_ber: Where the gap is read, in place of the link's own operating point.
        symbols: OFDM symbols in the first estimates. A margin takes up to 16 times as many.
        seed: Of all draws.
        force: Replace files in `out` that derotate did not write, or that were edited.
        runner: Where the work is done; by default in this process.
        command: Is shown on the page.
        tell: Is given a line of text at each step.
    """
    check_budget(max_loss_db)
    _check_options(design, over, target_ber)
    designs = _with_receivers(design, receivers)
    information, count = by_information(designs[0], target_ber), checked_symbols(design, symbols)
    meters = [
        GapMeter(corner, target_ber, information, count, seed, runner or Runner())
        for corner in corners(design, over)
    ]
    folder, names = Path(out or ""), [_table_name(one.receiver) for one in designs]
    manifest = None if out is None else command_manifest(folder, "mask", [_PAGE, *_PLOTS, *names], force)

    margins, steps = [], len(designs) * (len(meters) + 1)
    with reporting("Finding the margins", tell) as progress:
        shares = (part(progress, step / steps, (step + 1) / steps) for step in range(steps))
        for one in designs:
            conditions = []
            for meter in meters:
                conditions.append(find_margin(one, meter, max_loss_db, advance := next(shares)))
                advance(1)
            margin = Margin(one.receiver, conditions)
            if margin.margin_db is not None:
                meter = meters[conditions.index(margin.worst)]
                margin = replace(margin, decades=by_decade(one, meter, margin.margin_db, max_loss_db))
            margins.append(margin)
            next(shares)(1)
    point = at_each_corner([meter.corner for meter in meters], [meter.operating_point for meter in meters])
    result = MaskResult(design, max_loss_db, point, Spectrum.of(design.oscillator, design.link), margins)
    if manifest is None:
        return result
    with guarded_by(manifest):
        return _written(result, folder, command)


def _check_options(design: Design, over: Over | None, target_ber: float | None) -> None:
    if target_ber is not None:
        check_target(target_ber)
    if own := [key for key in over or () if key.partition(".")[0] == "oscillator"]:
        raise InputError(f"--over {own[0]}: the oscillator is what mask varies. Give it with --set.")
    if not design.oscillator.ici_power(design.link) > 0:
        raise InputError("the design's oscillator has no phase noise to raise. Give one with --oscillator.")


def _with_receivers(design: Design, receivers: Sequence[str]) -> list[Design]:
    if not receivers:
        receivers = [design.receiver]
        with suppress(InputError):  # A link with no pilots has no common phase to compare with.
            check_model(design.with_receiver("cpe"), "fixed")
            receivers = ["cpe", design.receiver]
    designs = [design.with_receiver(name) for name in dict.fromkeys(receivers)]
    for one in designs:
        if not one.sees_phase_noise:
            raise InputError("receiver ideal is spared the phase noise, so it has no mask. Choose another.")
        check_model(one, "fixed")
    return designs


def _table_name(receiver: str) -> str:
    return f"mask_{receiver}.csv"


def _written(result: MaskResult, folder: Path, command: str) -> MaskResult:
    oscillator, margins = result.design.oscillator, []
    carrier_hz: float | None = result.design.link.carrier_hz
    if isinstance(oscillator, Table) and not oscillator.scale_to_carrier:
        carrier_hz = None  # The levels were used as they are, and hold at whatever carrier the link has.
    for one in result.margins:
        if one.margin_db is not None:
            text = result.spectrum.raised(one.margin_db).as_csv(carrier_hz)
            one = replace(one, table=write_text(folder / _table_name(one.receiver), text))
        margins.append(one)
    result = replace(result, margins=margins, report=folder / _PAGE)
    for name in _PLOTS:
        page.plot(result, folder / name)
    write_text(folder / _PAGE, page.page(result, command))
    return result
