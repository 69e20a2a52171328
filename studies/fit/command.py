"""The `fit` command: its arguments checked before a long run, the search, the tools, and the files."""

import math
import warnings
from collections.abc import Callable, Collection
from functools import partial
from itertools import islice
from pathlib import Path

from derotate.cocotb_tests.simulators.builds import check_simulator
from derotate.common.errors import InputError, suggest
from derotate.common.jobs.runner import Runner
from derotate.common.outputs import command_manifest, handoff_manifest
from derotate.design.devices import Device, find_device
from derotate.design.loading import changed, design_text
from derotate.design.schema import Design
from derotate.fixedpoint.stages import node_names
from derotate.rtl.core.radio.build import as_built
from derotate.rtl.folding.timetable import Timetable
from derotate.rtl.pipeline.settling import EVERY_REGISTER_HZ, spare_ns
from derotate.rtl.tools.export import DEFAULT_TOP, silent
from derotate.rtl.tools.synthesis import check_tools, synthesise
from derotate.rtl.tools.verilog import check_top_name
from derotate.studies.corners import Over
from derotate.studies.fit.advice import advise
from derotate.studies.fit.findings import Candidate, Fit
from derotate.studies.fit.gaps import Gauge
from derotate.studies.fit.page import page
from derotate.studies.fit.receivers import KEPT_KEYS, receivers
from derotate.studies.fit.search import Search
from derotate.studies.gaps import by_information, check_budget
from derotate.studies.handoff import generate
from derotate.studies.handoff.package import handoff_files
from derotate.studies.verify import verify
from derotate.studies.verify.command import verify_manifest
from derotate.studies.wordlength import Bench
from derotate.studies.wordlength.tuning.space import CORDIC_BOUNDS, KEPT_GROUPS

MOST_BUILDS = 4
"""Candidates that are synthesised before `fit` gives up."""

_CLOCKS_HZ = (1e6, 1e9)
_PAGE, _UNVERIFIED = "fit.html", "unverified_design.toml"


def fit(
    design: Design,
    out: str | Path,
    *,
    device: str,
    max_loss_db: float,
    clock_hz: float | None = None,
    keep: Collection[str] = (),
    route: bool = True,
    target_ber: float | None = None,
    symbols: int | None = None,
    seed: int = 0,
    top: str = DEFAULT_TOP,
    force: bool = False,
    runner: Runner | None = None,
    command: str = "",
    tell: Callable[[str], None] = silent,
    over: Over | None = None,
) -> Fit:
    """Find the cheapest core within a gap, synthesise, route and verify it, and write its hand-off.

    Args:
        design: The link and its oscillators. Its own receiver is one of the candidates.
        out: The folder for the hand-off, the page `fit.html` and the results of `verify`.
        device: The part, such as `lfe5u-25f` or `xc7z020`.
        max_loss_db: The budget for the gap, in dB, to the link with no phase noise and a known channel.
        clock_hz: The core's clock, in Hz; unless given, the design's `hardware.clock_hz`.
        keep: What stays as the design has it: `receiver`, `codebook`, `refine.start`, `refine.passes`,
            `refine.adaptive`, all `formats`, and whatever a wordlength `search` can keep.
        route: Place and route, if the part is an ECP5. Without that, the result is not `verified`.
        target_ber: Where the gap is read, in place of the link's own operating point.
        symbols: OFDM symbols in each estimate, as for `Bench`. A gap takes up to 64 times as many.
        seed: Of all draws.
        top: The core's module, with which the name of every file of the hand-off starts.
        force: Replace files in `out` that derotate did not write, or that were edited.
        runner: Where the search is done, and where it is saved; by default in this process.
        command: Is shown on the page.
        tell: Is given a line of text at each step.
        over: Keys of the link with their values, as for `Bench`. The budget holds at every combination.
    """
    part = find_device(device)
    route = route and part.nextpnr_name is not None
    design = as_built(_for_part(_clocked(design, clock_hz), part), warn=True)
    _check_search(max_loss_db, keep)
    keep = [*keep, *node_names(), *CORDIC_BOUNDS] if "formats" in keep else keep
    check_top_name(top)
    designs = receivers(design, keep)
    bench_for = partial(
        Bench, target_ber=target_ber, symbols=symbols, seed=seed, runner=runner, tell=tell, over=over
    )
    gauge = Gauge(bench_for(designs[0]), max_loss_db, by_information(designs[0], target_ber))
    check_simulator("verilator")
    check_tools(route, tell)
    folder = Path(out)
    manifest = command_manifest(folder, "fit", [_PAGE, _UNVERIFIED], force)
    handed_off = handoff_manifest(folder, top, force)
    handed_off.check(*handoff_files(folder, top), handed_off.path)
    verify_manifest(folder / "verify", force)
    _warn_of_carriers(design)

    tell(f"The gap is the {gauge.measure}.")
    search = Search(designs, gauge, bench_for, part.family.name, keep)
    tried = islice(search.cheapest_first(part), MOST_BUILDS)
    winner = next((one for one in tried if _builds(one, part, route, tell)), None)
    verification = handoff = design_file = None
    files = {}
    if winner:
        tell(f"{winner.name}: verifying")
        verification = verify(winner.design, folder / "verify", seed=seed, force=force, tell=tell)
        if verification.passed:
            megahertz = _megahertz(design)
            handoff = generate(
                winner.design, folder, top=top, frequency_mhz=megahertz, seed=seed, force=force, tell=tell
            )
            design_file = folder / f"{top}_design.toml"
        else:
            files[_UNVERIFIED], design_file = (
                design_text(winner.design, folder).encode(),
                folder / _UNVERIFIED,
            )
    advice = None if winner else advise(search, part)
    conditions = gauge.conditions(winner.design, winner.gaps) if winner else []

    tell("Drawing the page")
    search.measure(search.candidates[0])
    result = Fit(
        design=design,
        device=part,
        max_loss_db=max_loss_db,
        measure=gauge.measure,
        candidates=search.candidates,
        winner=winner,
        verification=verification,
        handoff=handoff,
        advice=advice,
        design_file=design_file,
        report=folder / _PAGE,
        conditions=conditions,
    )
    manifest.replace_all(files | {_PAGE: page(result, gauge, command).encode()})
    return result


def _clocked(design: Design, clock_hz: float | None) -> Design:
    if (clock_hz := design.hardware.clock_hz if clock_hz is None else clock_hz) is None:
        raise InputError("fit needs the core's clock. Give --clock-hz, such as 125e6.")
    if not _CLOCKS_HZ[0] <= clock_hz <= _CLOCKS_HZ[1]:
        raise InputError(f"--clock-hz {clock_hz:g}: must be from 1e6 to 1e9. It is in hertz, as 125e6 is.")
    return changed(design, {"hardware.clock_hz": float(clock_hz)})


def _for_part(design: Design, part: Device) -> Design:
    """Let a folded core use LUTs for the multipliers that the part lacks."""
    if not Timetable.of(design):
        return design
    own = design.hardware.most_dsps
    return changed(design, {"hardware.most_dsps": part.dsps if own is None else min(own, part.dsps)})


def _check_search(max_loss_db: float, keep: Collection[str]) -> None:
    check_budget(max_loss_db)
    names = ["formats", *KEPT_KEYS, *KEPT_GROUPS, *CORDIC_BOUNDS, *node_names()]
    if unknown := [name for name in keep if name not in names]:
        raise InputError(f"--keep {unknown[0]}: is nothing that fit changes. {suggest(unknown[0], names)}")


def _warn_of_carriers(design: Design) -> None:
    for name, table in design.measured_oscillators.items():
        measured_hz, own_hz = table.source_carrier_hz, design.link.carrier_hz
        scaling_db = 20 * math.log10(own_hz / measured_hz) if measured_hz and own_hz else 0
        if abs(scaling_db) > 1 and not table.scale_to_carrier:
            warnings.warn(
                f"{Path(table.file).name} was measured at another carrier, and is used as it is. At "
                f"link.carrier_hz, {own_hz / 1e9:g} GHz, its noise would change by {scaling_db:+.0f} dB: "
                f"for that, give --carrier or set {name}.scale_to_carrier.",
                stacklevel=3,
            )


def _megahertz(design: Design) -> float:
    assert design.hardware.clock_hz
    return design.hardware.clock_hz / 1e6


def _builds(candidate: Candidate, part: Device, route: bool, tell: Callable[[str], None]) -> bool:
    """Whether the tools get a candidate into the part, and up to its clock."""
    tell(f"{candidate.name}: building for the {part.name}")
    needed = _megahertz(candidate.design)
    built = synthesise(candidate.design, device=part.name, route=route, frequency_mhz=needed, tell=tell)
    if (
        built.fmax_mhz is not None
        and built.fmax_mhz < needed
        and spare_ns(candidate.design.hardware.logic_hz)
    ):
        tell(f"{candidate.name}: routed at {built.fmax_mhz:g} MHz; building it again with every register")
        candidate.design = changed(candidate.design, {"hardware.pipeline_hz": EVERY_REGISTER_HZ})
        return _builds(candidate, part, route, tell)
    candidate.synthesis, candidate.fault = built, built.shortage
    if built.fmax_mhz is not None and built.fmax_mhz < needed:
        candidate.fault = f"routed at {built.fmax_mhz:g} MHz, short of {needed:g}"
    if candidate.fault:
        tell(f"{candidate.name}: {candidate.fault}")
    return not candidate.fault
