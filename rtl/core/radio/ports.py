"""The radio core's four AXI4-Stream ports."""

from dataclasses import dataclass, replace
from enum import IntEnum

from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.formats import Format
from derotate.link.layout import TURN_BITS
from derotate.rtl.core.ports import BIT, CONSTELLATION, TRAJECTORY, Field, Port, complex_fields, lay_out
from derotate.rtl.core.radio.build import MOST_MAPS, PILOT_GROUPS, Build


def whole(width: int) -> Format:
    return Format(width, 0, signed=False)


FRAME, NUMBER, TAG = whole(3), whole(16), whole(16)
GAIN = Format(3, 0)


class Kind(IntEnum):
    """What a descriptor asks for. The first three are the values of `Use`."""

    DATA = 0
    TRAIN = 1
    AVERAGE = 2
    SKIP = 3


@dataclass(frozen=True)
class RadioPorts:
    samples: Port
    descriptors: Port
    results: Port
    status: Port


def radio_ports(build: Build) -> RadioPorts:
    formats, samples_per_clock = build.formats, build.samples_per_clock
    marks = [
        Field("mark", "this is a frame's first sample", BIT),
        Field("frame", "the frame's number modulo 8, as in its descriptors; read with `mark`", FRAME),
    ]
    tag = Field("tag", "the descriptor's", TAG, per_symbol=True)
    soft = [
        Field(f"soft{bit}", f"log P(0)/P(1) of the label's bit {bit}", formats["soft_bit"])
        for bit in range(build.design.link.bits_per_symbol)
    ]
    point = complex_fields("symbol", "the equalised symbol", formats["symbol"])
    weight = Field("weight", "|H|² on this subcarrier, after the gain", formats["weight"])
    used = Field("constellation", "the one that was used", CONSTELLATION, per_symbol=True)
    holds = [Field("is_data", "this place holds a data subcarrier; ignore it if not", BIT)] * (
        samples_per_clock > 1
    )
    status = [
        tag,
        Field("common_phase", "in turns, against the training", formats["angle"]),
        Field(
            "slope", "the channel's delay, in turns from one subcarrier to the next", formats["clock_slope"]
        ),
        Field("noise", "log2 of the error's variance at a weight of 1; assumed, with no pass", OCTAVES),
        Field("trajectory", "the index that the search chose", TRAJECTORY),
        Field("gain", "the octaves by which the frame's samples were amplified", GAIN),
    ]
    flags = [
        Field("has_data", "the symbol has data subcarriers. If not, `tdata` is zero but for the tag", BIT),
        Field("overflow", "a value of this symbol did not fit its format", BIT),
        Field("clipped", "a sample of its window was at full scale", BIT),
    ]
    if not build.design.hardware.back_pressure:
        flags.append(Field("dropped", "`m_axis` had no room for the symbol's beats, and gave none", BIT))
    samples = complex_fields("sample", "the received sample", formats["sample"])
    return RadioPorts(
        Port("s_axis", lay_out(samples, 8, samples_per_clock), lay_out(marks, 1), has_last=False),
        Port("s_axis_symbol", _in_words(lay_out(_descriptor(build), 4))),
        Port(
            "m_axis",
            lay_out([*soft, *point, weight], 8, samples_per_clock),
            lay_out([tag, used, *holds], 1, samples_per_clock),
            is_input=False,
        ),
        Port("m_axis_status", lay_out(status, 8), lay_out(flags, 1), is_input=False, has_last=False),
    )


def _descriptor(build: Build) -> list[Field]:
    kinds = (
        "0 keeps the channel estimate; 1 trains it; 2 averages this training with the one before; "
        "3 skips the symbol"
    )
    known = (
        Field("known", "c_init of the Gold sequence that gives the known values", whole(31))
        if build.is_seeded
        else Field(
            "known",
            f"bits 2p+1:2p turn pilot p anticlockwise by so many quarters; p counts from the lowest "
            f"frequency, modulo {PILOT_GROUPS}",
            whole(2 * PILOT_GROUPS),
        )
    )
    return [
        Field("number", "the symbol's place in its frame, from 0", NUMBER),
        Field("tag", "comes back with the results", TAG),
        Field("prefix", "the samples before the symbol", whole(13)),
        Field("turn", "the known phase that is still in the samples", Format(TURN_BITS, TURN_BITS, False)),
        known,
        Field("frame", "the frame's number modulo 8", FRAME),
        Field("kind", kinds, whole(2)),
        Field("map", "which subcarrier map", whole((MOST_MAPS - 1).bit_length())),
        Field("constellation", "0 for BPSK, and n for 4ⁿ points; held to those of the core", CONSTELLATION),
        Field("passes", "of refinement, 0 being the start alone; held to those of the core", whole(6)),
    ]


def _in_words(fields: tuple[Field, ...]) -> tuple[Field, ...]:
    """Widen the last slot, so that a processor can write the beat as words of 32 bits."""
    *others, last = fields
    return (*others, replace(last, slot=last.slot + -(last.offset + last.slot) % 32))
