"""Options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from derotate.golden import Design

DesignArgument = Annotated[
    str,
    typer.Argument(
        metavar="[DESIGN]",
        help="A design file, or a preset: best-match, blind-cpe, cpec, lte, nr-60ghz, nr-fr2, wifi, "
        "wifi-radio or wifi7.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a design key; may be repeated."),
]
ReceiverOption = Annotated[str | None, typer.Option("--receiver", help="In place of the design's receiver.")]
ModelOption = Annotated[str, typer.Option("--model", help="golden, fixed or rtl.")]
SimulatorOption = Annotated[str, typer.Option("--sim", help="verilator or icarus.")]
BlockOption = Annotated[
    str | None,
    typer.Option(
        "--block",
        help="One block: cordic-rotate, cordic-vector, fft, ifft, equaliser, segments, lanes or refine.",
    ),
]
Over = Annotated[
    list[str] | None,
    typer.Option(
        "--over",
        metavar="KEY=V1,V2",
        help="Hold the budget at each of these values of a key of the link, as nr.mcs=0,27; may be repeated.",
    ),
]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed of the random draws.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite files that derotate did not write.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]

DEFAULT_DESIGN = "best-match"


def read_design(source: str, settings: list[str] | None, receiver: str | None = None) -> "Design":
    """Return the design that a command's arguments describe."""
    from derotate.golden import load_design

    design = load_design(source, settings or ()).with_receiver(receiver)
    if design.formats:
        from derotate.fixedpoint.stages import check_node_names

        check_node_names(design)
    return design
