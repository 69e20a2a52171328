"""The radio core's four AXI4-Stream ports."""

from dataclasses import dataclass, replace
from enum import IntEnum

from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.formats import Format
from derotate.link.layout import TURN_BITS
from derotate.rtl.core.ports import BIT, CONSTELLATION, TRAJECTORY, Field, Port, complex_fields, lay_out
from derotate.rtl.core.radio.build import MOST_MAPS, PILOT_GROUPS, Build
from derotate.rtl.receivers.chain.descriptor import per_layer, sample_names, weight_names, whole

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
    layers = [each for prefix in per_layer("", build.design.link.layers) for each in _layer(build, prefix)]
    used = Field("constellation", "the one that was used", CONSTELLATION, per_symbol=True)
    holds = [Field("is_data", "this place holds a data subcarrier; ignore it if not", BIT)] * (
        samples_per_clock > 1
    )
    slope = formats.get("sfo_slope", formats["angle"])
    status = [
        tag,
        Field("common_phase", "in turns, against the training", formats["angle"]),
        Field("slope", "the channel's delay, in turns from one subcarrier to the next", slope),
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
    if (estimator := build.plan.estimator) and estimator.adaptive:
        status.append(Field("training_snr", "log2 of the SNR on the frame's training, with its ICI", OCTAVES))
        status.append(Field("smoothing", "the smoother that was chosen; each step is √2 wider", whole(4)))
        flags.append(Field("misfit", "the training looks like noise: wrong, absent, or below -1 dB", BIT))
    if build.plan.look_ahead:
        status.append(
            Field("cfo", "the CFO in turns for each symbol, between training symbols", formats["cfo"])
        )
        flags.append(
            Field("dc_leak", "something that was not sent lies on DC, whose soft bits are zero", BIT)
        )
    return RadioPorts(
        Port("s_axis", lay_out(input_fields(build), 8, samples_per_clock), lay_out(marks, 1), has_last=False),
        Port("s_axis_symbol", _in_words(lay_out(_descriptor(build), 4))),
        Port(
            "m_axis",
            lay_out(layers, 8, samples_per_clock),
            lay_out([tag, used, *holds], 1, samples_per_clock),
            is_input=False,
        ),
        Port("m_axis_status", lay_out(status, 8), lay_out(flags, 1), is_input=False, has_last=False),
    )


def input_fields(build: Build) -> list[Field]:
    """Return what `s_axis` carries for one sample or subcarrier."""
    plan, formats, fields = build.plan, build.formats, []
    meanings = {
        "samples": "the received sample",
        "grid": "the resource element",
        "equalised": "the equalised symbol",
    }
    for name in sample_names(plan):
        fields += complex_fields(name, meanings[build.design.hardware.input], formats["sample"])
    meaning = "in proportion to its SNR, with a mean of about 1"
    return fields + [Field(name, meaning, formats["input_weight"]) for name in weight_names(plan)]


def _layer(build: Build, prefix: str) -> list[Field]:
    formats = build.formats
    soft = [
        Field(f"{prefix}soft{bit}", f"log P(0)/P(1) of the label's bit {bit}", formats["soft_bit"])
        for bit in range(build.design.link.bits_per_symbol)
    ]
    point = complex_fields(f"{prefix}symbol", "the equalised symbol", formats["symbol"])
    return [
        *soft,
        *point,
        Field(f"{prefix}weight", "|H|² on this subcarrier, after the gain", formats["weight"]),
    ]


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
