"""What the full receiver's datapath is told of each symbol, and the names of its antennas and layers."""

from dataclasses import dataclass

from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.receivers.chain import tables
from derotate.golden.receivers.chain.plan import MOST_SHIFT, Chain
from derotate.link.grid import Role
from derotate.link.layout import TURN_BITS, Use
from derotate.rtl.pipeline.arithmetic import clamped, masked
from derotate.rtl.pipeline.logic import Logic, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine


def whole(width: int) -> Format:
    return Format(width, 0, signed=False)


def per_antenna(name: str, count: int) -> list[str]:
    """Return a field's name for each antenna.

    >>> per_antenna("sample", 2)
    ['sample', 'antenna1_sample']
    """
    return [f"antenna{n}_{name}" if n else name for n in range(count)]


def per_layer(name: str, count: int) -> list[str]:
    return [f"layer{n}_{name}" if n else name for n in range(count)]


def sample_names(plan: Chain) -> list[str]:
    """Return the complex fields of the input: one for each antenna, or for each equalised layer."""
    if plan.takes_equalised:
        return per_layer("sample", plan.link.layers)
    return per_antenna("sample", plan.link.antennas)


def weight_names(plan: Chain) -> list[str]:
    return per_layer("input_weight", plan.link.layers) if plan.takes_equalised else []


def offset_names(plan: Chain) -> list[str]:
    """Return the fields with each antenna's DC, where that is taken out of the samples."""
    return per_antenna("offset", plan.link.antennas) if plan.removes_dc else []


def symbol_fields(plan: Chain) -> dict[str, Format]:
    """Return the inputs that stay the same over a burst, but for the offsets."""
    return {
        "shift": whole((2 * MOST_SHIFT).bit_length()),
        "strength": tables.STRENGTH,
        "first": whole(1),
        "use": whole(2),
        "boost": whole(1),
        "baseline": whole((plan.link.fft_size.bit_length() - 1).bit_length()),
        "turn": Format(TURN_BITS, TURN_BITS, signed=False),
        "passes": whole(max(plan.passes.bit_length(), 1)),
        "constellation": whole(3),
        "has_data": whole(1),
        "has_known": whole(1),
    }


@dataclass(frozen=True)
class Descriptor:
    """A symbol's fields, and those of its subcarriers in bit-reversed order."""

    known: Wire
    role: Wire
    used: Wire
    is_data: Wire
    marked: Wire
    upper: Wire
    shift: Wire
    first: Wire
    use: Wire
    trains: Wire
    boost: Wire
    baseline: Wire
    turn: Wire
    strength: Wire
    passes: Wire
    constellation: Wire
    """An index into `link.orders`."""
    has_data: Wire
    has_known: Wire
    refined: Wire
    """It has data, and at least one pass."""


def declare_raw(p: Pipeline, plan: Chain, formats: Formats) -> dict[str, Wire]:
    """Declare a descriptor's inputs, and return them as they are."""
    known = p.input("known", whole(1) if tables.is_seeded(plan.link) else formats["known"], is_complex=True)
    each = {"known": known, "role": p.input("role", whole(2)), "upper": p.input("upper", whole(1))}
    return each | {name: p.steady(p.input(name, fmt, once=True)) for name, fmt in symbol_fields(plan).items()}


def declare(p: Pipeline, plan: Chain, formats: Formats) -> Descriptor:
    given = declare_raw(p, plan, formats)
    known, role, highest = given.pop("known"), given["role"], len(plan.link.orders) - 1
    given["passes"] = clamped(p, given["passes"], 0, plan.passes)
    given["constellation"] = clamped(p, given["constellation"], 0, highest) if highest else Wire.constant(0)
    marked = p.step("marked", lambda x: x >= Role.PILOT, role)
    if tables.is_seeded(plan.link):

        def is_boosted(x: Logic, on: Logic) -> Logic:
            # Pilots take the power of a second layer, which is silent on them.
            return (
                on & (x == Role.TRAINING) | (x == Role.PILOT)
                if plan.link.layers > 1
                else on & (x == Role.TRAINING)
            )

        known = _from_signs(
            formats["known"], *p.align(known, p.step("boosted", is_boosted, role, given["boost"]))
        )
    return Descriptor(
        known=masked(p, known, marked),
        used=p.step("used", lambda x: x != Role.EMPTY, role),
        is_data=p.step("is_data", lambda x: x == Role.DATA, role),
        marked=marked,
        trains=p.step("trains", lambda x: x != Use.KEEP, given["use"]),
        refined=p.step("refined", lambda x, data: x.any() & data, given["passes"], given["has_data"]),
        **given,
    )


def _from_signs(fmt: Format, signs: Wire, boosted: Wire) -> Wire:
    plain, high = tables.seeded_levels(fmt).tolist()
    values = combine(lambda bit, on: mux(on, mux(bit, *high[::-1]), mux(bit, *plain[::-1])), signs, boosted)
    return values.scaled(-fmt.fraction)
