"""What each subcarrier holds. A window's nth sample takes with it the nth subcarrier from the lowest."""

from collections import defaultdict
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from derotate.link.grid import Role
from derotate.link.standards.nr.slot import BLOCK_SUBCARRIERS
from derotate.link.standards.nr.tables import GOLD_DEGREE, GOLD_TAPS
from derotate.rtl.core.radio.build import MOST_MAPS, PILOT_GROUPS, Build
from derotate.rtl.core.radio.lite import Lite
from derotate.rtl.core.radio.registers import ROLES_IN_A_WORD, Registers
from derotate.rtl.core.radio.sequence import gold_terms
from derotate.rtl.pipeline.block import column_names
from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.pipeline.wire import shape_of


class Maps:
    """The memories that software writes, and the known values that follow from them and a descriptor.

    A window's beat gives `header`, and `roles` and `known` for each of its samples, `LATENCY` clocks later.
    """

    LATENCY = 2

    def __init__(self, build: Build, registers: Registers) -> None:
        self._build = build
        self._registers = {name: each for name, each in registers.table.items() if each.maps}
        self._layouts = {
            name: data.StructLayout({f.name: shape_of(f.format) for f in each.fields})
            for name, each in self._registers.items()
        }
        # Where each subcarrier has a word, each of a beat's samples has a memory.
        counts = {name: max(each.words // build.beats, 1) for name, each in self._registers.items()}
        self._memories = {
            name: [Memory(self._layouts[name].size, each.maps * each.words // counts[name])] * counts[name]
            for name, each in self._registers.items()
        }
        self.memories = [memory for memories in self._memories.values() for memory in memories]
        self._delays = Memory(build.size.bit_length() - 1, build.maps)
        self.memories += [self._delays] * build.has_reference_block
        part = 1 if build.is_seeded else shape_of(build.formats["known"])
        self.known_layout = data.StructLayout({"re": part, "im": part})
        """A known value, or only its signs if it is seeded."""
        self.known = [Signal(self.known_layout, name="known") for _ in range(build.samples_per_clock)]
        self.roles = [Signal(2, name="role") for _ in range(build.samples_per_clock)]
        self.header = Signal(self._layouts["map_header"], name="header")
        self.loaded, self.touched = Signal(MOST_MAPS, name="loaded"), Signal(MOST_MAPS, name="touched")

    def add_to(self, m: Module, lite: Lite, windows: Any) -> None:
        window, words = windows.payload, defaultdict[str, list[Any]](list)
        touched: Any = 0
        for name, register in self._registers.items():
            count, word_bits = len(self._memories[name]), register.words.bit_length() - 1
            low = count.bit_length() - 1
            for column, stated in enumerate(self._memories[name]):
                m.submodules[column_names(name, count)[column]] = memory = stated.to_amaranth()
                writer, reader = memory.write_port(), memory.read_port()
                m.d.comb += [
                    writer.addr.eq(lite.place(name)[low:]),
                    writer.data.eq(Cat(lite.field(name, field.name) for field in register.fields)),
                    writer.en.eq(lite.committed[name] & (lite.place(name)[:low] == column if low else 1)),
                    reader.addr.eq(
                        Cat(window.index[len(window.index) - word_bits + low :], window.symbol.map)
                    ),
                ]
                words[name].append(self._layouts[name](reader.data))
            touched |= lite.written[name] << lite.place(name)[word_bits:]
        m.d.comb += self.touched.eq(touched)
        m.d.sync += self.loaded.eq(self.loaded | lite.committed["map_header"] << lite.place("map_header"))

        place = Signal(range(ROLES_IN_A_WORD // len(self.roles)))
        m.d.sync += [
            place.eq(window.index),
            Cat(self.roles).eq(words["map_roles"][0].value.word_select(place, 2 * len(self.roles))),
            self.header.eq(words["map_header"][0]),
        ]
        if self._build.is_seeded:
            self._seeded(m, lite, windows)
        else:
            self._tabled(m, windows, words)

    def _seeded(self, m: Module, lite: Lite, windows: Any) -> None:
        build = self._build
        assert build.sequence_origin is not None
        # A beat of eight is the only one that does not divide a resource block.
        spare = BLOCK_SUBCARRIERS % len(self.known) if build.has_reference_block else 0
        steps, half_beat = (
            self._delayed(m, lite, windows) if build.has_reference_block else (windows.valid, 0)
        )
        terms = gold_terms(build.sequence_origin + spare, build.size)
        constants, masks = (each[:GOLD_DEGREE].tolist() for each in terms)
        seed = windows.payload.symbol.known
        starts = (
            Cat(constants),
            Cat(Cat(x for n, x in enumerate(seed) if mask >> n & 1).xor() for mask in masks),
        )
        states = [Signal(GOLD_DEGREE, name=f"gold{number}") for number in range(2)]
        with m.If(steps):
            for state, start, taps in zip(states, starts, GOLD_TAPS, strict=True):
                new = [Cat(state[tap + n] for tap in taps).xor() for n in range(len(self.known))]
                following = Cat(state[len(new) :], *new)
                m.d.sync += state.eq(Mux(windows.payload.index == 0, start, following))
        bits = states[0] ^ states[1]
        bits = Mux(half_beat, bits, bits[spare:]) if spare else bits
        m.d.sync += [known.eq(bits[n:]) for n, known in enumerate(self.known)]

    def _delayed(self, m: Module, lite: Lite, windows: Any) -> tuple[Any, Any]:
        """Hold the sequence still for the subcarriers below the map's reference block.

        Return the clocks on which it starts or steps, and whether half of a beat is left over.
        """
        m.submodules.map_delay = memory = self._delays.to_amaranth()
        writer, reader = memory.write_port(), memory.read_port()
        m.d.sync += writer.data.eq(lite["reference_block"]["value"] * BLOCK_SUBCARRIERS)
        m.d.comb += [
            writer.addr.eq(lite.place("map_header")),
            writer.en.eq(lite.committed["map_header"]),
            reader.addr.eq(windows.payload.symbol.map),
        ]
        low = len(self.known).bit_length() - 1
        opening, half_beat = Signal(name="sequence_opening"), Signal(name="half_beat")
        held = Signal(len(reader.data) - low, name="beats_to_hold")
        first, left = windows.payload.index == 0, Mux(opening, reader.data[low:], held)
        m.d.sync += [opening.eq(windows.valid & first), held.eq(left - (windows.valid & left.any()))]
        with m.If(opening):
            m.d.sync += half_beat.eq(reader.data[:low].any())
        return windows.valid & (first | ~left.any()), half_beat

    def _tabled(self, m: Module, windows: Any, words: dict[str, Any]) -> None:
        turns, opening = Signal(2 * PILOT_GROUPS, name="pilot_turns"), Signal(name="window_opening")
        counting = Signal(self.LATENCY)
        m.d.sync += [
            opening.eq(windows.valid & (windows.payload.index == 0)),
            counting.eq(Cat(windows.valid, counting)),
        ]
        left = turns
        for role, known, word in zip(self.roles, self.known, words["map_values"], strict=True):
            value, is_pilot = Signal(self.known_layout, name="known_value"), role == Role.PILOT
            odd, half = is_pilot & left[0], is_pilot & left[1]
            re, im = Mux(odd, value.im, value.re), Mux(odd, value.re, value.im)
            left, before = Signal.like(turns, name="turns_left"), left
            m.d.sync += value.eq(word)
            m.d.comb += [known.re.eq(_signed(re, odd ^ half)), known.im.eq(_signed(im, half))]
            m.d.comb += left.eq(Mux(is_pilot, before.rotate_right(2), before))
        # A new symbol's descriptor stays for a clock after its first beat, since no window is that short.
        with m.If(opening):
            m.d.sync += turns.eq(windows.payload.symbol.known)
        with m.Elif(counting[-1]):
            m.d.sync += turns.eq(left)


def _signed(value: Any, negative: Any) -> Any:
    return (value ^ negative.replicate(len(value))) + negative
