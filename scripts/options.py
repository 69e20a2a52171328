"""Options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from derotate.golden import Design

DesignArgument = Annotated[
    str,
    typer.Argument(
        metavar="[DESIGN]",
        help="A design file, or a preset: best-match, blind-cpe, cpec, lte, nr-60ghz, nr-fr2, "
        "nr-fr2-2x2, nr-pusch, wifi, wifi-radio or wifi7.",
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
OscillatorFile = Annotated[
    str | None,
    typer.Option("--oscillator", metavar="FILE", help="The receiver's: a phase-noise table, 3gpp or tgn."),
]
Carrier = Annotated[
    str | None, typer.Option("--carrier", metavar="HZ", help="Scale it to this carrier, such as 28GHz.")
]
MeasuredCarrier = Annotated[
    str | None, typer.Option("--measured-carrier", metavar="HZ", help="The table's own carrier.")
]
Trace = Annotated[int | None, typer.Option("--trace", min=1, help="Which trace, where the file has several.")]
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


def with_oscillator_file(
    design: "Design", file: str | None, carrier: str | None, measured_carrier: str | None, trace: int | None
) -> "Design":
    """Return the design with the oscillator that `--oscillator` and its options describe, if one is given."""
    from derotate.common.errors import InputError
    from derotate.common.readers.cells import frequency_hz
    from derotate.studies.oscillator import with_oscillator

    carrier_hz, measured_hz = (
        None if text is None else frequency_hz(text) for text in (carrier, measured_carrier)
    )
    if file is not None:
        return with_oscillator(design, file, carrier_hz, measured_hz, trace)
    if carrier or measured_carrier or trace:
        raise InputError(
            "--carrier, --measured-carrier and --trace describe a file. Give it as --oscillator."
        )
    return design
