"""What the cocotb bench puts on each port. `simulators/driver.cpp` does the same, clock for clock."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from derotate.cocotb_tests.benches.interface import Stream
from derotate.cocotb_tests.benches.pins import bits, pin, put, read
from derotate.cocotb_tests.benches.scenario import Action, Beats
from derotate.common.arrays import IntArray

_LITE_INPUTS = ("awaddr", "awvalid", "wdata", "wstrb", "wvalid", "bready", "araddr", "arvalid", "rready")
_LITE_OUTPUTS = ("awready", "wready", "bresp", "bvalid", "arready", "rdata", "rresp", "rvalid")
_INVERT = str.maketrans("01", "10")


class Channel(ABC):
    """On each clock it is asked to `drive` its pins, and then whether a beat `moved`."""

    clocks: list[int]
    """When its beats moved."""

    @abstractmethod
    def restart(self) -> None: ...

    @abstractmethod
    def drive(self, willing: bool) -> None: ...

    @abstractmethod
    def moved(self) -> bool: ...


class Gates:
    """Says whether the next beat of a channel may start."""

    def __init__(self, beats: Beats, names: Sequence[str], channels: Sequence[Channel]) -> None:
        self._count, self._channels, self._waits = len(beats), channels, dict[int, list[list[int]]]()
        for beat, *wait in beats.waits(names).tolist():
            self._waits.setdefault(beat, []).append(wait)

    def is_open(self, beat: int) -> bool:
        if waits := self._waits.get(beat):
            return all(len(self._channels[number].clocks) >= count for number, count in waits)
        return beat < self._count


class _StreamChannel(Channel):
    def __init__(self, dut: Any, stream: Stream) -> None:
        self.stream = stream
        self._valid, self._ready = (pin(dut, f"{stream.prefix}_{name}") for name in ("tvalid", "tready"))
        self.signals = [pin(dut, f"{stream.prefix}_{name}") for name in stream.signals]
        for signal, (name, width) in zip(self.signals, stream.signals.items(), strict=True):
            found = len(str(signal.value))
            assert found == width, f"{stream.prefix}_{name} has {found} bits, and the design needs {width}"


def _texts(rows: IntArray, width: int) -> str:
    """Return the bits of each row's value, the highest first, all in one string."""
    digits = np.unpackbits(np.asarray(rows[:, ::-1], np.uint8), axis=1)[:, -width:] + np.uint8(ord("0"))
    return digits.tobytes().decode()


class Source(_StreamChannel):
    """Keeps a beat on offer until it is taken, and shows inverted data while it offers nothing."""

    def __init__(self, dut: Any, stream: Stream, rows: IntArray, gates: Gates) -> None:
        super().__init__(dut, stream)
        columns = np.split(rows, np.cumsum(stream.sizes)[:-1], axis=1)
        self._gates, self._widths = gates, list(stream.signals.values())
        self._values = [_texts(*each) for each in zip(columns, self._widths, strict=True)]
        self._shown = ["0" * width for width in self._widths]
        for signal, text in zip(self.signals, self._shown, strict=True):
            put(signal, text)
        self.restart()

    def restart(self) -> None:
        self.clocks, self.stalled, self._offering = [], 0, False
        self._state: tuple[bool, int] = (False, -1)
        put(self._valid, "0")

    def drive(self, willing: bool) -> None:
        beat = len(self.clocks)
        offering = self._offering = self._offering or (willing and self._gates.is_open(beat))
        if self._state == (offering, beat) or not self._values[0]:
            return
        if offering != self._state[0]:
            put(self._valid, "01"[offering])
        self._state = offering, beat
        for number, (texts, width) in enumerate(zip(self._values, self._widths, strict=True)):
            start = beat * width % len(texts)
            text = (
                texts[start : start + width] if offering else texts[start : start + width].translate(_INVERT)
            )
            if text != self._shown[number]:
                put(self.signals[number], text)
                self._shown[number] = text

    def moved(self) -> bool:
        taken = bits(self._ready) == "1" and self._offering
        self._offering &= not taken
        self.stalled += self._offering
        return taken


class Sink(_StreamChannel):
    """Takes an output's beats, and holds it to AXI's rule that a stalled beat stays."""

    def __init__(self, dut: Any, stream: Stream) -> None:
        super().__init__(dut, stream)
        self.restart()

    def restart(self) -> None:
        self.clocks, self._beats, self._willing = [], list[list[str]](), False
        self._waiting: list[str] | None = None
        put(self._ready, "0")

    def drive(self, willing: bool) -> None:
        if willing != self._willing:
            put(self._ready, "01"[willing])
            self._willing = willing

    def moved(self) -> bool:
        beat = list(map(bits, self.signals)) if bits(self._valid) == "1" else None
        assert self._waiting in (None, beat), f"{self.stream.prefix} changed while it was stalled"
        self._waiting = None if self._willing else beat
        if not (beat and self._willing):
            return False
        self._beats.append(beat)
        return True

    def rows(self) -> IntArray:
        sizes = self.stream.sizes
        parts = (
            int(x, 2).to_bytes(n, "little") for beat in self._beats for x, n in zip(beat, sizes, strict=True)
        )
        return np.frombuffer(b"".join(parts), dtype=np.uint8).reshape(-1, sum(sizes))


class Master(Channel):
    """Makes one AXI4-Lite access at a time. Some writes' data comes after their address."""

    def __init__(self, dut: Any, accesses: IntArray, gates: Gates) -> None:
        self._pins = {name: pin(dut, f"s_axi_{name}") for name in _LITE_INPUTS + _LITE_OUTPUTS}
        self._accesses, self._gates, self._shown = accesses.tolist(), gates, dict[str, int]()
        self.restart()

    def restart(self) -> None:
        self.clocks, self.answers = [], list[tuple[int, int]]()
        self._owed: list[str] | None = None
        self._set(**dict.fromkeys(_LITE_INPUTS, 0))

    def drive(self, willing: bool) -> None:
        number = len(self.answers)
        if self._owed is None:
            if not (willing and self._gates.is_open(number)):
                return
            action, address, word, strobes = self._accesses[number]
            self._owed = ["aw", "w"] if action == Action.WRITE else ["ar"]
            if action != Action.WRITE:
                word ^= 0xFFFFFFFF  # A read must not find its answer on the bus.
            self._set(**{f"{self._owed[0]}addr": address}, wdata=word, wstrb=strobes)
            willing = number % 3 > 0
        owed = self._owed
        data = "w" in owed and (willing or bool(self._shown["wvalid"]))
        self._set(awvalid="aw" in owed, wvalid=data, arvalid="ar" in owed, bready=willing, rready=willing)

    def moved(self) -> bool:
        if self._owed is None:
            return False
        action, _, mask, _ = self._accesses[len(self.answers)]
        pins, back = self._pins, "b" if action == Action.WRITE else "r"
        if not (read(pins[f"{back}valid"]) and self._shown[f"{back}ready"]):
            self._owed = [x for x in self._owed if not (self._shown[f"{x}valid"] and read(pins[f"{x}ready"]))]
            return False
        assert not self._owed, "s_axi answered an access that it had not taken"
        self._owed, word = None, read(pins["rdata"]) if back == "r" else 0
        if action == Action.POLL and not word & mask:
            return False
        self.answers.append((read(pins[f"{back}resp"]), word))
        return True

    def _set(self, **values: int) -> None:
        for name, value in values.items():
            if self._shown.get(name) != value:
                self._pins[name].value = self._shown[name] = int(value)
