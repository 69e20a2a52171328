"""The memory of a buffer, which may put a symbol into bit-reversed order, or take it out of that."""

import operator
from functools import reduce
from types import SimpleNamespace
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal

from derotate.rtl.pipeline.banks import from_banks, skew, to_banks
from derotate.rtl.pipeline.circuit import Memory


class Storage:
    """Holds `slots` symbols of `size` words. Its ports are a memory's, with addresses Cat(index, slot).

    One of the two ports is given its index with the bits reversed. If a word has several columns, that
    port's are bit-reversed too. The top `shared` bits belong to no column: a symbol keeps only their OR.
    """

    def __init__(
        self, width: int, size: int, slots: int, samples_per_clock: int = 1, shared: int = 0
    ) -> None:
        self._width, self._index_bits, self._samples_per_clock = (
            width,
            size.bit_length() - 1,
            samples_per_clock,
        )
        self._column_bits = (width - shared) // samples_per_clock
        self.memories = [Memory(self._column_bits + shared, slots * size) for _ in range(samples_per_clock)]
        # The multiplexers on both sides of the banks, which choose among four in one LUT.
        self.luts = 2 * samples_per_clock * self._column_bits * (samples_per_clock.bit_length() // 2)

    def ports(self, m: Module, name: str, reversed_read: bool) -> tuple[Any, Any]:
        """Add the memory to a module, and return its write port and its read port."""
        banks = [memory.to_amaranth() for memory in self.memories]
        if self._samples_per_clock == 1:
            m.submodules[name] = banks[0]
            return banks[0].write_port(), banks[0].read_port()
        writer, reader = (
            SimpleNamespace(addr=Signal(range(banks[0].depth)), data=Signal(self._width)) for _ in range(2)
        )
        writer.en, bits = Signal(name=f"{name}_en"), self._column_bits
        writes, first = self._addresses(m, writer.addr, not reversed_read)
        columns = [writer.data[n * bits :][:bits] for n in range(self._samples_per_clock)]
        words, fetched = to_banks(columns, first, not reversed_read, Mux), []
        reads, first = self._addresses(m, reader.addr, reversed_read)
        for number, bank in enumerate(banks):
            m.submodules[f"{name}_{number}"] = bank
            put, take = bank.write_port(), bank.read_port()
            m.d.comb += [
                put.addr.eq(writes[number]),
                put.data.eq(Cat(words[number], writer.data[self._samples_per_clock * bits :])),
                put.en.eq(writer.en),
                take.addr.eq(reads[number]),
            ]
            fetched.append(take.data)
        first_fetched = Signal.like(first, reset_less=True)
        m.d.sync += first_fetched.eq(first)
        columns = from_banks([word[:bits] for word in fetched], first_fetched, reversed_read, Mux)
        m.d.comb += reader.data.eq(Cat(*columns, reduce(operator.or_, (word[bits:] for word in fetched))))
        return writer, reader

    def _addresses(self, m: Module, address: Any, reverse: bool) -> tuple[list[Any], Signal]:
        """Return each bank's address, and the bank of the first column."""
        index, slot = address[: self._index_bits], address[self._index_bits :]
        first = Signal(range(self._samples_per_clock))
        bits = len(first)
        if not reverse:
            m.d.comb += first.eq(skew(Cat(Const(0, bits), index), self._samples_per_clock))
            return [address] * self._samples_per_clock, first
        m.d.comb += first.eq(skew(Cat(index, Const(0, bits)), self._samples_per_clock))
        return [Cat(index[bits:], first ^ bank, slot) for bank in range(self._samples_per_clock)], first
