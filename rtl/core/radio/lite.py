"""The AXI4-Lite port, and the registers behind it."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring

from derotate.rtl.core.radio.registers import COUNTERS, INTERRUPT, Register, Registers
from derotate.rtl.pipeline.wire import shape_of

PREFIX = "s_axi"
SLVERR = 2


def lite_pins(registers: Registers) -> dict[str, wiring.Member]:
    address = registers.address_bits
    inputs = {"awaddr": address, "awvalid": 1, "wdata": 32, "wstrb": 4, "wvalid": 1, "bready": 1}
    inputs |= {"araddr": address, "arvalid": 1, "rready": 1}
    outputs = {"awready": 1, "wready": 1, "bresp": 2, "bvalid": 1}
    outputs |= {"arready": 1, "rdata": 32, "rresp": 2, "rvalid": 1}
    return {
        f"{PREFIX}_{name}": flow(width)
        for flow, widths in ((wiring.In, inputs), (wiring.Out, outputs))
        for name, width in widths.items()
    } | ({INTERRUPT: wiring.Out(1)} if registers.has_interrupt else {})


class Lite:
    """Takes one write and one read at a time. What the table does not allow changes nothing, and gets SLVERR.

    `address` and `word` hold a write from before its pulse in `written` until its pulse in `committed`,
    which comes two clocks later: a symbol that it would harm has been given up by then.
    """

    def __init__(self, m: Module, component: wiring.Component, registers: Registers) -> None:
        self._m, self._component, self._table = m, component, registers.table
        self.address, self.word = Signal(registers.address_bits, name="address"), Signal(32, name="word")
        writable = [name for name, each in self._table.items() if "w" in each.access]
        self.written = {name: Signal(name=f"{name}_written") for name in writable}
        self.committed = {name: _delayed(m, pulse, 2) for name, pulse in self.written.items()}
        self.events = {name: Signal(name=f"{name}_event") for name in COUNTERS}
        """A counter goes up on each clock on which its event is high."""
        self._fields = {
            each.name: {
                f.name: Signal(
                    shape_of(f.format),
                    init=each.reset >> f.offset & (1 << f.format.width) - 1,
                    name=f"{each.name}_{f.name}",
                )
                for f in each.fields
            }
            for each in self._table.values()
            if "r" in each.access
        }
        counting = {name: _delayed(m, event, 1) for name, event in self.events.items()}
        self._settings(counting)
        if registers.has_interrupt:
            self._interrupt(Cat(*counting.values()))
        bad_write, bad_read = self._writes(), self._reads()
        # If both come at once, one is counted a clock later, when no other can come.
        both_bad = Signal()
        m.d.sync += both_bad.eq(bad_write & bad_read)
        m.d.comb += self.events["bad_accesses"].eq(bad_write | bad_read | both_bad)

    def __getitem__(self, register: str) -> dict[str, Signal]:
        """Return the fields of a register that can be read."""
        return self._fields[register]

    def field(self, register: str, name: str) -> Any:
        """Return a field of the word that is being written."""
        (field,) = (f for f in self._table[register].fields if f.name == name)
        return self.word[field.offset :][: field.format.width]

    def place(self, register: str) -> Any:
        """Return the number of the word that is being written, among all of that register's."""
        return self.address[2 : self._table[register].bytes.bit_length() - 1]

    def _pin(self, name: str) -> Any:
        return getattr(self._component, f"{PREFIX}_{name}")

    def _settings(self, counting: dict[str, Signal]) -> None:
        m = self._m
        for name, fields in self._fields.items():
            if name in self.written:
                with m.If(self.written[name]):
                    m.d.sync += [signal.eq(self.field(name, field)) for field, signal in fields.items()]
            elif name in self.events:
                m.d.sync += fields["value"].eq(fields["value"] + counting[name])

    def _interrupt(self, events: Any) -> None:
        """An event on the clock of a clearing write stays set."""
        status, enable = self["interrupt_status"]["value"], self["interrupt_enable"]["value"]
        cleared = Mux(self.written["interrupt_clear"], self.field("interrupt_clear", "value"), 0)
        self._m.d.sync += [
            status.eq(status & ~cleared | events),
            getattr(self._component, INTERRUPT).eq((status & enable).any()),
        ]

    def _writes(self) -> Any:
        m, pin = self._m, self._pin
        busy, whole_word, good = Signal(name="writing"), Signal(name="whole_word"), Signal(name="good")
        starting = pin("awvalid") & pin("wvalid") & ~busy
        m.d.sync += [
            pin("awready").eq(starting),
            pin("wready").eq(starting),
            busy.eq(starting | busy & ~(pin("bvalid") & pin("bready"))),
        ]
        with m.If(~busy):
            m.d.sync += [
                self.address.eq(pin("awaddr")),
                self.word.eq(pin("wdata")),
                whole_word.eq(pin("wstrb").all()),
            ]
        for name, pulse in self.written.items():
            m.d.sync += pulse.eq(pin("awready") & whole_word & _names(self.address, self._table[name]))
        ending = _delayed(m, pin("awready"), 2)
        m.d.sync += [
            good.eq(Cat(*self.written.values()).any()),
            pin("bvalid").eq(ending | pin("bvalid") & ~pin("bready")),
            pin("bresp").eq(Mux(ending, Mux(good, 0, SLVERR), pin("bresp"))),
        ]
        return ending & ~good

    def _reads(self) -> Any:
        m, pin = self._m, self._pin
        busy, address = Signal(name="reading"), Signal.like(self.address, name="read_address")
        chosen = Signal(len(self._fields))
        starting = pin("arvalid") & ~busy
        ending = _delayed(m, pin("arready"), 1)
        m.d.sync += [
            pin("arready").eq(starting),
            busy.eq(starting | busy & ~(pin("rvalid") & pin("rready"))),
            address.eq(Mux(busy, address, pin("araddr"))),
            chosen.eq(Cat(_names(address, self._table[name]) for name in self._fields)),
            pin("rvalid").eq(ending | pin("rvalid") & ~pin("rready")),
        ]
        word: Any = Const(0, 32)
        for is_chosen, (name, fields) in zip(chosen, self._fields.items(), strict=True):
            for field in self._table[name].fields:
                word |= Mux(is_chosen, fields[field.name].as_unsigned().shift_left(field.offset), 0)
        with m.If(ending):
            m.d.sync += [pin("rdata").eq(word), pin("rresp").eq(Mux(chosen.any(), 0, SLVERR))]
        return ending & ~chosen.any()


def _names(address: Any, register: Register) -> Any:
    low = register.bytes.bit_length() - 1
    return (address[low:] == register.address >> low) & ~address[:2].any()


def _delayed(m: Module, pulse: Any, clocks: int) -> Signal:
    chain = Signal(clocks, name=f"{pulse.name}_delayed")
    m.d.sync += chain.eq(Cat(pulse, chain))
    return chain[-1]
