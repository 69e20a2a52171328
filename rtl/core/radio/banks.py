"""Stores windows with their subcarriers, measures them as they come, and reads them as unbroken bursts."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data

from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.fixedpoint.receivers.radio.tables import level_thresholds
from derotate.golden.receivers.radio.plan import MOST_SHIFT
from derotate.link.grid import Role
from derotate.rtl.core import axi
from derotate.rtl.core.buffers import Position
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.lite import Lite
from derotate.rtl.core.radio.maps import Maps
from derotate.rtl.core.radio.ports import TAG, Kind
from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.pipeline.delays import counted
from derotate.rtl.receivers.radio.stage import RadioDatapath, symbol_fields


class Banks:
    """While `pending`, `job` describes the next symbol. A pulse on `launch` sends it into the datapath."""

    # From a window's last beat to `pending`, and from `launch` to the burst.
    FILL_LATENCY, READ_LATENCY = Maps.LATENCY + 4, 3

    def __init__(self, build: Build, datapath: RadioDatapath, maps: Maps) -> None:
        self._build, self._datapath, self._maps = build, datapath, maps
        # One fills, one empties and one covers the hand-over. More fill while data waits for the estimator.
        self.count = 3 + build.most_held + max(datapath.training_gap - 1, 0) // build.period
        sample = datapath.i.payload.shape().members["sample"]
        self._subcarrier = data.StructLayout({"role": 2, "upper": 1, "known": maps.known.shape()})
        fields = {name: fmt.width for name, fmt in symbol_fields(build.design).items()}
        own = {"offset": sample, "tag": TAG.width, "beats": range(build.size + 1), "clipped": 1}
        self.job = Signal(data.StructLayout(fields | own), name="job")
        self.pending, self.launch, self.freed = (Signal(name=name) for name in ("pending", "launch", "freed"))
        self.passes = Signal.like(self.job.passes, name="passes")
        """Those that the launched symbol is given."""
        self.clipped, self.mixed = Signal(name="clipped"), Signal(name="mixed")
        """Pulses: a sample at full scale, and training with data that this datapath has to leave out."""
        self.memories = [
            Memory(sample.size, self.count * build.size),
            Memory(self._subcarrier.size, self.count * build.size),
            Memory(self.job.shape().size, self.count),
        ]

    def add_to(self, m: Module, lite: Lite, windows: Any) -> None:
        memories = [memory.to_amaranth() for memory in self.memories]
        m.submodules.sample_banks, m.submodules.subcarrier_banks, m.submodules.jobs = memories
        released = self._store(m, lite, windows, *(memory.write_port() for memory in memories))
        self._read(m, released, *(memory.read_port() for memory in memories))

    def _store(
        self, m: Module, lite: Lite, windows: Any, samples: Any, subcarriers: Any, jobs: Any
    ) -> Signal:
        """Return how many banks are released on each clock."""
        build, maps, window = self._build, self._maps, windows.payload
        m.d.comb += [
            samples.addr.eq(Cat(window.index, window.bank)),
            samples.data.eq(window.sample),
            samples.en.eq(windows.valid),
        ]

        def later(value: Any, clocks: int = maps.LATENCY) -> Signal:
            for _ in range(clocks):
                earlier, value = value, Signal(value.shape(), name="later", reset_less=len(value) > 1)
                m.d.sync += value.eq(earlier)
            return value

        # From here on, a beat is at the time of its subcarrier's role.
        valid, opening = later(windows.valid), later(window.index == 0)
        ended = later(windows.valid & window.last, maps.LATENCY + 1)

        def total(name: str, term: Any, shape: Any) -> Signal:
            result = Signal(shape, name=name, reset_less=True)
            with m.If(valid):
                m.d.sync += result.eq(Mux(opening, 0, result) + term)
            return result

        def ever(name: str, bit: Any) -> Signal:
            result = Signal(name=name, reset_less=True)
            with m.If(valid):
                m.d.sync += result.eq(result & ~opening | bit)
            return result

        fmt, bins = build.formats["sample"], len(window.index)
        parts = window.sample.re, window.sample.im
        sums = [total("sum", later(part), signed(fmt.width + bins)) for part in parts]
        sizes = [later(abs(part), 1) for part in parts]
        level = total("level", later(sizes[0] + sizes[1], maps.LATENCY - 1), fmt.width + bins + 1)
        at_rail = later(Cat((part == fmt.lowest) | (part == fmt.highest) for part in parts).any())

        unfit = (maps.role == Role.DATA) & later(window.symbol.kind != Kind.DATA) & (not self._datapath.waits)
        role, is_known = Mux(unfit, Role.EMPTY, maps.role), maps.role >= Role.PILOT
        known = total("known_count", is_known, range(build.size + 1))
        beats = total("beats", role == Role.DATA, range(build.size + 1))
        has_dc = ever("has_dc", later(window.index == build.size // 2) & (role != Role.EMPTY))
        word = Signal(self._subcarrier, reset_less=True)
        m.d.sync += [
            word.role.eq(role),
            word.upper.eq(is_known & (Mux(opening, 0, known) >= maps.header.lower)),
            word.known.eq(maps.known),
        ]
        m.d.comb += [
            subcarriers.addr.eq(later(samples.addr, maps.LATENCY + 1)),
            subcarriers.data.eq(word),
            subcarriers.en.eq(later(valid, 1)),
            self.clipped.eq(valid & at_rail),
            self.mixed.eq(ended & ever("has_unfit", unfit)),
        ]

        # A window's descriptor is kept until the sums of its last beat have been taken.
        kept, header = Signal.like(window, name="kept", reset_less=True), Signal.like(maps.header)
        with m.If(valid & opening):
            m.d.sync += [kept.eq(window), header.eq(maps.header)]
        job, released = Signal.like(self.job, name="new_job", reset_less=True), Signal.like(kept.releases)
        link, symbol = build.design.link, kept.symbol
        m.d.sync += [
            job.offset.eq(Mux(has_dc, 0, Cat(each[bins:] for each in sums))),
            job.shift.eq(_shift(build, level, lite["gain"])),
            job.first.eq(kept.leads),
            job.use.eq(Mux(kept.leads, Kind.TRAIN, symbol.kind)),
            job.boost.eq(header.boost),
            job.lever.eq(header.lever),
            job.turn.eq(symbol.turn),
            job.passes.eq(_within(symbol.passes, 0, build.plan.passes)),
            job.constellation.eq(
                _within(symbol.constellation - first_constellation(link), 0, len(link.orders) - 1)
            ),
            job.has_data.eq(beats.any()),
            job.has_known.eq(known.any()),
            job.tag.eq(symbol.tag),
            job.beats.eq(beats),
            job.clipped.eq(ever("has_clipped", at_rail)),
            jobs.addr.eq(kept.bank),
            jobs.en.eq(ended),
            released.eq(Mux(ended, kept.releases, 0)),
        ]
        m.d.comb += jobs.data.eq(job)
        return released

    def _read(self, m: Module, released: Any, samples: Any, subcarriers: Any, jobs: Any) -> None:
        burst, size = self._datapath.i, self._build.size
        stored, bank = Signal(range(self.count + 1)), Signal(range(self.count), name="job_bank")
        reading, fetched, launched = Signal(), Signal(), Signal(self.READ_LATENCY - 1)
        read = Position(m, "read", size, self.count, reading)
        stored_job, frame_shift = self.job.shape()(jobs.data), Signal.like(self.job.shift)
        m.d.comb += [
            jobs.addr.eq(bank),
            self.job.eq(stored_job),
            self.job.shift.eq(Mux(stored_job.first, stored_job.shift, frame_shift)),
            samples.addr.eq(Cat(read.index, read.slot)),
            # Bit-reversed order of the FFT's bins, which start at the middle subcarrier.
            subcarriers.addr.eq(Cat(read.index[::-1] ^ size // 2, read.slot)),
            self.freed.eq(read.finishing),
        ]
        word, sample = Signal(self._subcarrier, reset_less=True), Signal(len(samples.data), reset_less=True)
        m.d.sync += [
            stored.eq(stored + released - self.launch),
            self.pending.eq(stored.any()),
            launched.eq(Cat(self.launch, launched)),
            reading.eq(self.launch | reading & ~read.at_end),
            fetched.eq(reading),
            burst.valid.eq(fetched),
            sample.eq(samples.data),
            word.eq(subcarriers.data),
        ]
        running = Signal.like(self.job, name="running", reset_less=True)
        with m.If(launched[-1]):
            m.d.sync += [running.eq(self.job), running.passes.eq(self.passes), frame_shift.eq(self.job.shift)]
            m.d.sync += bank.eq(counted(bank, self.count, Mux))
        axi.copy_members(m, burst.payload, running)
        m.d.comb += [
            burst.payload.sample.eq(sample),
            burst.payload.role.eq(word.role),
            burst.payload.upper.eq(word.upper),
            burst.payload.known.eq(
                self._maps.value(word.known, running.boost & (word.role == Role.TRAINING))
            ),
        ]


def _shift(build: Build, level: Any, gain: dict[str, Signal]) -> Any:
    """Return the datapath's `shift`: one more for each threshold that the level stays under."""
    shift: Any = 0
    for count, threshold in enumerate(level_thresholds(build.design.link, build.formats["sample"])[::-1], 1):
        shift = Mux(level < int(threshold), count, shift)
    return Mux(gain["manual"], _within(gain["octaves"], -MOST_SHIFT, MOST_SHIFT) + MOST_SHIFT, shift)


def _within(value: Any, lowest: int, highest: int) -> Any:
    return Mux(value < lowest, lowest, Mux(value > highest, highest, value))
