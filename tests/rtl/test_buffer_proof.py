"""The buffers' handshakes, proved on their Verilog by visiting every reachable state under every input.

The buffers never look at the data, so it is enough to follow one marked beat that may be any beat. If beats
could be lost, repeated, reordered or changed while stalled, some run would show the mark in the wrong place.
Reset may come on any clock.
"""

from functools import cache
from pathlib import Path

import pytest
from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from derotate.cocotb_tests.simulators.builds import Sources, build_verilator, run_tool
from derotate.rtl.core import buffers
from derotate.rtl.tools.verilog import to_verilog

SIZE = 4
CHOICE_BITS = 4
PROPERTIES = ("order", "framing", "no beat from nowhere", "valid is held", "progress")
# What the harness can get wrong on purpose, to show that the proof notices.
SOUND, IGNORES_FULL, IGNORES_STALL, NEVER_DRAINS = range(4)


class Harness(wiring.Component):
    """Drives a buffer as `choice` says, within its contract, and sets a bit of `broken` for each property."""

    choice: In(CHOICE_BITS)
    sabotage: In(2)
    broken: Out(len(PROPERTIES))

    def __init__(self, surround, *parameters):
        self._surround, self._parameters = surround, parameters
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        broken = self._surround(m, self.choice, self.sabotage, *self._parameters)
        m.d.comb += self.broken.eq(Cat(broken[name] for name in PROPERTIES))
        return m


class Scoreboard:
    """Counts the beats inside a buffer, and knows when the marked one must leave."""

    def __init__(self, m, enters, leaves, wants_mark, bit_reversed):
        self.in_index, self.out_index = Signal(range(SIZE)), Signal(range(SIZE))
        self.held, self.ahead, self.inside = Signal(7), Signal(7), Signal()
        used = Signal(reset_less=True)  # A mark from before a reset must never come out.
        self.marks = enters & wants_mark & ~used
        self.due = self.inside & (self.ahead == 0)
        self.has_symbol = self.held > self.in_index
        place = self.in_index[::-1] if bit_reversed else self.in_index
        m.d.sync += [
            self.in_index.eq(self.in_index + enters),
            self.out_index.eq(self.out_index + leaves),
            self.held.eq(self.held + enters - leaves),
        ]
        with m.If(self.marks):
            m.d.sync += [
                used.eq(1),
                self.inside.eq(1),
                self.ahead.eq(self.held - self.in_index + place - leaves),
            ]
        with m.Elif(leaves & self.inside):
            m.d.sync += [self.inside.eq(~self.due), self.ahead.eq(self.ahead - ~self.due)]


def lasts(m, condition, clocks):
    """Whether `condition` has held for more than `clocks` in a row."""
    count = Signal(range(clocks + 1))
    m.d.sync += count.eq(Mux(condition, count + 1, 0))
    return condition & (count == clocks)


def around_input(m, choice, sabotage, bit_reversed):
    offer, wants_mark, wrong_last, wants_launch = choice
    m.submodules.buffer = buffer = buffers.InputBuffer(1, SIZE, bit_reversed)
    enters = offer & (buffer.i.ready | (sabotage == IGNORES_FULL))
    board = Scoreboard(m, enters, buffer.o.valid, wants_mark, bit_reversed)
    launches, misframed = Signal(buffer.READ_LATENCY + SIZE - 1), Signal()
    may_launch = buffer.available & ~launches[: SIZE - 1].any()
    m.d.sync += [
        launches.eq(Cat(buffer.launch, launches)),
        misframed.eq(misframed | (board.marks & wrong_last)),
    ]
    m.d.comb += [
        buffer.i.valid.eq(offer),
        buffer.i.payload.data.eq(board.marks | ~enters),  # What is not accepted looks like the mark.
        buffer.i.payload.last.eq((board.in_index == SIZE - 1) ^ (board.marks & wrong_last)),
        buffer.launch.eq(wants_launch & may_launch & (sabotage != NEVER_DRAINS)),
    ]
    out = buffer.o
    stuck = (board.has_symbol & wants_launch & ~out.valid) | (~board.has_symbol & ~buffer.i.ready)
    return {
        "order": out.valid & (out.payload.data != board.due),
        "framing": out.valid & (out.payload.misframed != (board.due & misframed)),
        "no beat from nowhere": out.valid & ~board.has_symbol,
        "valid is held": out.valid != launches[buffer.READ_LATENCY - 1 :].any(),
        "progress": lasts(m, stuck, buffer.FILL_LATENCY + buffer.READ_LATENCY),
    }


def around_output(m, choice, sabotage, slots):
    wants_reserve, wants_burst, wants_mark, ready = choice
    m.submodules.buffer = buffer = buffers.OutputBuffer(1, 1, SIZE, slots)
    out, enters = buffer.o, buffer.i.valid
    board = Scoreboard(m, enters, out.valid & ready, wants_mark, bit_reversed=True)
    reserved, in_marked_burst, out_marked_burst, stalled = Signal(4), Signal(), Signal(), Signal()
    starts = wants_burst & (board.in_index == 0) & (reserved != 0)
    ends_in, ends_out = board.in_index == SIZE - 1, board.out_index == SIZE - 1
    m.d.sync += [
        reserved.eq(reserved + buffer.reserve - starts),
        in_marked_burst.eq((in_marked_burst | board.marks) & ~ends_in),
        out_marked_burst.eq(
            Mux(out.valid & ready, (out_marked_burst | board.due) & ~ends_out, out_marked_burst)
        ),
        stalled.eq(out.valid & ~ready),
    ]
    m.d.comb += [
        buffer.reserve.eq(wants_reserve & (buffer.room | ((sabotage == IGNORES_FULL) & (reserved == 0)))),
        enters.eq(starts | (board.in_index != 0)),
        buffer.i.payload.data.eq(board.marks),
        buffer.i.payload.tag.eq(ends_in & (in_marked_burst | board.marks)),
        out.ready.eq(ready | (sabotage == IGNORES_STALL)),
    ]
    tagged = out_marked_burst | (board.inside & (board.ahead + board.out_index < SIZE))
    stuck = (board.has_symbol & ~out.valid) | ((board.held == 0) & (reserved == 0) & ~buffer.room)
    return {
        "order": out.valid & ((out.payload.data != board.due) | (out.payload.tag != tagged)),
        "framing": out.valid & (out.payload.last != ends_out),
        "no beat from nowhere": out.valid & ~board.has_symbol,
        "valid is held": stalled & ~out.valid,
        "progress": lasts(m, stuck, buffer.LATENCY),
    }


def build(surround, parameter):
    main = (
        f"#define CHOICE_BITS {CHOICE_BITS}\n".encode()
        + Path(__file__).with_name("explore_states.cpp").read_bytes()
    )
    sources = Sources.of_text("harness", to_verilog(Harness(surround, parameter), "harness"))
    return build_verilator(sources, b'#pragma GCC optimize("O2")\n' + main, ["--flatten"], []) / "harness"


built = cache(build)


def explore(program, sabotage=SOUND):
    """Return the number of states visited, and the properties that the shortest failing run breaks."""
    states, broken = map(int, run_tool([program, str(sabotage)], program.parent).split())
    return states, [name for bit, name in enumerate(PROPERTIES) if broken >> bit & 1]


@pytest.mark.parametrize(
    ("surround", "parameter"),
    [(around_input, False), (around_input, True), (around_output, 2), (around_output, 3)],
)
def test_no_reachable_state_breaks_the_handshake(surround, parameter):
    states, broken = explore(built(surround, parameter))
    print(f"{states:,} states")
    assert broken == []
    assert states > 1000  # A harness that stood still would prove nothing.


@pytest.mark.parametrize(
    ("surround", "parameter", "sabotage"),
    [
        (around_input, True, IGNORES_FULL),
        (around_input, True, NEVER_DRAINS),
        (around_output, 3, IGNORES_FULL),
        (around_output, 3, IGNORES_STALL),
    ],
)
def test_the_proof_fails_when_the_handshake_is_ignored(surround, parameter, sabotage):
    assert explore(built(surround, parameter), sabotage)[1]


def test_the_proof_fails_for_a_buffer_that_overruns_its_queue(monkeypatch):
    monkeypatch.setattr(buffers, "_IN_FLIGHT", 1)
    assert explore(build(around_output, 3))[1]
