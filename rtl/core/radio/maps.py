"""What each subcarrier holds. A window's nth sample takes with it the nth subcarrier from the lowest."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data

from derotate.link.grid import Role
from derotate.link.standards.nr.tables import GOLD_DEGREE, GOLD_TAPS
from derotate.rtl.core.radio.build import MOST_MAPS, PILOT_GROUPS, Build
from derotate.rtl.core.radio.lite import Lite
from derotate.rtl.core.radio.registers import ROLES_IN_A_WORD, Registers
from derotate.rtl.core.radio.sequence import gold_terms
from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.pipeline.wire import shape_of


class Maps:
    """The memories that software writes, and the known values that follow from them and a descriptor.

    A window's beat gives `role`, `header` and `known` `LATENCY` clocks later.
    """

    LATENCY = 2

    def __init__(self, build: Build, registers: Registers) -> None:
        self._build = build
        self._registers = {name: each for name, each in registers.table.items() if each.maps}
        self._layouts = {
            name: data.StructLayout({f.name: shape_of(f.format) for f in each.fields})
            for name, each in self._registers.items()
        }
        self._memories = {
            name: Memory(self._layouts[name].size, each.maps * each.words)
            for name, each in self._registers.items()
        }
        self.memories = list(self._memories.values())
        part = shape_of(build.formats["known"])
        self.value_layout = data.StructLayout({"re": part, "im": part})
        signs = data.StructLayout({"re": 1, "im": 1})
        self.known = Signal(signs if build.is_seeded else self.value_layout, name="known")
        """What a bank stores, from which `value` makes the known value."""
        self.role, self.header = Signal(2, name="role"), Signal(self._layouts["map_header"], name="header")
        self.loaded, self.touched = Signal(MOST_MAPS, name="loaded"), Signal(MOST_MAPS, name="touched")

    def add_to(self, m: Module, lite: Lite, windows: Any) -> None:
        window, words = windows.payload, {}
        touched: Any = 0
        for name, register in self._registers.items():
            m.submodules[name] = memory = self._memories[name].to_amaranth()
            writer, reader = memory.write_port(), memory.read_port()
            word_bits = register.words.bit_length() - 1
            m.d.comb += [
                writer.addr.eq(lite.place(name)),
                writer.data.eq(Cat(lite.field(name, field.name) for field in register.fields)),
                writer.en.eq(lite.committed[name]),
                reader.addr.eq(Cat(window.index[len(window.index) - word_bits :], window.symbol.map)),
            ]
            words[name] = self._layouts[name](reader.data)
            touched |= lite.written[name] << lite.place(name)[word_bits:]
        m.d.comb += self.touched.eq(touched)
        m.d.sync += self.loaded.eq(self.loaded | lite.committed["map_header"] << lite.place("map_header"))

        place = Signal(range(ROLES_IN_A_WORD))
        m.d.sync += [
            place.eq(window.index),
            self.role.eq(words["map_roles"].value.word_select(place, 2)),
            self.header.eq(words["map_header"]),
        ]
        (self._seeded if self._build.is_seeded else self._tabled)(m, windows, words)

    def value(self, known: Any, boosted: Any) -> Any:
        """Return the bits of a `value_layout`, for what a bank gives back."""
        if not self._build.is_seeded:
            return known
        width = self._build.formats["known"].width
        levels = [
            [Const(x, width) for x in row] for row in (self._build.seeded_levels % (1 << width)).tolist()
        ]
        return Cat(Mux(boosted, *(Mux(bit, b, a) for a, b in levels[::-1])) for bit in (known.re, known.im))

    def _seeded(self, m: Module, windows: Any, _: dict[str, Any]) -> None:
        assert self._build.sequence_origin is not None
        terms = gold_terms(self._build.sequence_origin, self._build.size)
        constants, masks = (each[:GOLD_DEGREE].tolist() for each in terms)
        seed = windows.payload.symbol.known
        starts = (
            Cat(constants),
            Cat(Cat(x for n, x in enumerate(seed) if mask >> n & 1).xor() for mask in masks),
        )
        states = [Signal(GOLD_DEGREE, name=f"gold{number}") for number in range(2)]
        with m.If(windows.valid):
            for state, start, taps in zip(states, starts, GOLD_TAPS, strict=True):
                following = Cat(state[1:], Cat(state[tap] for tap in taps).xor())
                m.d.sync += state.eq(Mux(windows.payload.index == 0, start, following))
        m.d.sync += self.known.eq(states[0] ^ states[1])

    def _tabled(self, m: Module, windows: Any, words: dict[str, Any]) -> None:
        value, turns = Signal(self.value_layout), Signal(2 * PILOT_GROUPS)
        opening, counting = Signal(), Signal(self.LATENCY)
        m.d.sync += [
            value.eq(words["map_values"]),
            opening.eq(windows.valid & (windows.payload.index == 0)),
            counting.eq(Cat(windows.valid, counting)),
        ]
        # A new symbol's descriptor stays for a clock after its first beat, since no window is that short.
        is_pilot = self.role == Role.PILOT
        with m.If(opening):
            m.d.sync += turns.eq(windows.payload.symbol.known)
        with m.Elif(counting[-1] & is_pilot):
            m.d.sync += turns.eq(turns.rotate_right(2))
        odd, half = is_pilot & turns[0], is_pilot & turns[1]
        re, im = Mux(odd, value.im, value.re), Mux(odd, value.re, value.im)
        m.d.comb += [self.known.re.eq(_signed(re, odd ^ half)), self.known.im.eq(_signed(im, half))]


def _signed(value: Any, negative: Any) -> Any:
    return (value ^ negative.replicate(len(value))) + negative
