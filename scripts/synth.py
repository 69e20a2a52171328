from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from derotate.design.devices import DEVICES
from derotate.scripts import options
from derotate.scripts.output import print_json, print_table, tell

_NAME_WIDTH = 110


def run(
    source: options.DesignArgument = options.DEFAULT_DESIGN,
    target: Annotated[str, typer.Option(help="ecp5, or xilinx7, which a Xilinx --device implies.")] = "ecp5",
    block: options.BlockOption = None,
    device: Annotated[
        str, typer.Option(help=f"The part: {', '.join(DEVICES)}; or 25k, 45k, 85k for the first three.")
    ] = "85k",
    route: Annotated[bool, typer.Option(help="Place and route for ECP5, which gives the clock rate.")] = True,
    frequency_mhz: Annotated[
        float, typer.Option("--freq", min=1, max=1000, help="The placer's aim, in MHz.")
    ] = 200.0,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The placer's seed.")] = 1,
    timing_weight: Annotated[
        int, typer.Option(min=1, max=1000, help="The placer's; nextpnr's default is 10.")
    ] = 30,
    logs: Annotated[Path | None, typer.Option("--out", help="A folder for the tools' logs.")] = None,
    receiver: options.ReceiverOption = None,
    settings: options.Settings = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Report the area of the core or a block, and its routed clock rate on ECP5."""
    design = options.read_design(source, settings, receiver)

    from derotate.rtl.tools.synthesis import synthesise

    result = synthesise(
        design,
        target,
        block,
        device=device,
        route=route,
        seed=seed,
        frequency_mhz=frequency_mhz,
        timing_weight=timing_weight,
        logs=logs,
        force=force,
        tell=tell,
    )
    if as_json:
        print_json(asdict(result))
    else:
        figures = [result.luts, result.ffs, result.dsps, result.brams, result.fmax_mhz or "not routed"]
        print_table(
            [result.target, "LUTs", "flip-flops", "DSPs", "block RAMs", "MHz"], [[block or "core", *figures]]
        )
        if result.critical_path:
            print("\nCritical path:", *(step[:_NAME_WIDTH] for step in result.critical_path), sep="\n  ")
    if result.fmax_mhz and 1e6 * result.fmax_mhz < (clock_hz := design.hardware.clock_hz or 0):
        tell(f"derotate: {result.fmax_mhz:g} MHz is less than hardware.clock_hz = {clock_hz:g}.")
    if result.shortage:
        tell(f"derotate: {result.shortage}.")
        raise typer.Exit(1)
