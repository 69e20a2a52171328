"""`derotate verify` as pytest tests, for a user's own CI. Importing this module needs pytest."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import pytest

from derotate.cocotb_tests.cores import kind_of
from derotate.cocotb_tests.stimulus.scenarios import STANDARD_NAMES
from derotate.common.errors import InputError
from derotate.design.loading import PRESETS, load_design
from derotate.design.schema import Design
from derotate.studies.verify import Verification, verify
from derotate.studies.verify.signoff import aimed_names

__all__ = ["core_tests"]


def core_tests(
    design: str | Path | Design,
    *,
    verilog: str | Path | Sequence[str | Path] = (),
    top: str | None = None,
    capture: str | Path | None = None,
    out: str | Path = "derotate-out",
    **options: Any,
) -> Callable[..., None]:
    """Return a test with one case for each check of `verify`. Give it a name that starts with `test_`.

    Paths are relative to the test's file. The simulation runs once, when the first case does.

    Args:
        design: A design, its file, or a preset's name.
        verilog: Your own files with the core's ports, to be tested in place of the generated core.
        top: The top module of those files.
        capture: A recording to use as stimulus, in place of the simulated link.
        out: Gets a folder that is named after the test, with the plot and any waveform.
        options: Further keyword arguments of `verify`.
    """
    files = [verilog] if isinstance(verilog, str | Path) else verilog
    # A wrapper may add latency, so only the generated core is held to the stated timing.
    closing = ["against_golden", *([] if files else ["timing"])]
    closing += aimed_names(options.get("simulator", "verilator"))
    if asked := sorted(options.keys() & {"soak", "faults", "coverage", "prove", "replay"}):
        raise InputError(f"core_tests runs plain verify. For {asked[0]}, call verify in a test of your own.")
    names = [*_scenario_names(design, Path(inspect.stack(0)[1].filename).parent), *closing]

    @cache
    def run(folder: Path, results: Path) -> Verification | InputError:
        try:
            return verify(
                _loaded(design, folder),
                folder / out / results,
                verilog=[folder / file for file in files],
                top=top,
                capture=capture and folder / capture,
                **options,
            )
        except InputError as error:
            return error

    @pytest.mark.parametrize("check", names)
    def test(check: str, request: pytest.FixtureRequest) -> None:
        result = run(request.path.parent, Path(request.path.stem, request.node.originalname))
        if isinstance(result, InputError):
            pytest.fail(f"derotate: {result}", pytrace=False)
        failures = {made.name: made.failure for made in result.checks}
        assert list(failures) == names, "verify made a check that no case reports"
        if failure := failures[check]:
            pytest.fail(
                f"{failure}\nResults, with the first failure's waveform: {result.plot.parent}", pytrace=False
            )

    return test


def _scenario_names(design: str | Path | Design, folder: Path) -> tuple[str, ...]:
    """The cases must be known when the tests are collected. A design that cannot be read fails in them."""
    with suppress(InputError):
        return kind_of(_loaded(design, folder)).scenario_names
    return STANDARD_NAMES


def _loaded(design: str | Path | Design, folder: Path) -> Design:
    if isinstance(design, Design):
        return design
    return load_design(design if design in PRESETS else folder / design)
