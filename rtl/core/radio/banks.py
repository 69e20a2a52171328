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
from derotate.rtl.core.storage import Storage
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
        sample = datapath.i.payload.shape().members["offset"]
        subcarrier = data.StructLayout({"role": 2, "upper": 1, "known": maps.known_layout})
        self._subcarriers = data.ArrayLayout(subcarrier, build.samples_per_clock)
        self._storage = Storage(self._subcarriers.size, build.beats, self.count, build.samples_per_clock)
        fields = {name: fmt.width for name, fmt in symbol_fields(build.design).items()}
        own = {"offset": sample, "tag": TAG.width, "beats": range(build.beats + 1), "clipped": 1}
        self.job = Signal(data.StructLayout(fields | own), name="job")
        self.pending, self.launch, self.freed = (Signal(name=name) for name in ("pending", "launch", "freed"))
        self.passes = Signal.like(self.job.passes, name="passes")
        """Those that the launched symbol is given."""
        self.clipped, self.mixed = Signal(name="clipped"), Signal(name="mixed")
        """Pulses: a sample at full scale, and training with data that this datapath has to leave out."""
        self.memories = [
            Memory(sample.size * build.samples_per_clock, self.count * build.beats),
            Memory(self.job.shape().size, self.count),
            *self._storage.memories,
        ]

    def add_to(self, m: Module, lite: Lite, windows: Any) -> None:
        samples, jobs = (memory.to_amaranth() for memory in self.memories[:2])
        m.submodules.sample_banks, m.submodules.jobs = samples, jobs
        writer, reader = self._storage.ports(m, "subcarrier_banks", reversed_read=True)
        released = self._store(m, lite, windows, samples.write_port(), writer, jobs.write_port())
        self._read(m, released, samples.read_port(), reader, jobs.read_port())

    def _store(
        self, m: Module, lite: Lite, windows: Any, samples: Any, subcarriers: Any, jobs: Any
    ) -> Signal:
        """Return how many banks are released on each clock."""
        build, maps, window = self._build, self._maps, windows.payload
        m.d.comb += [
            samples.addr.eq(Cat(window.index, window.bank)),
            samples.data.eq(window.samples),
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

        fmt, bins = build.formats["sample"], build.size.bit_length() - 1
        axes = [[sample[axis] for sample in window.samples] for axis in ("re", "im")]
        parts = [*axes[0], *axes[1]]
        sums = [total("sum", later(_sum(axis)), signed(fmt.width + bins)) for axis in axes]
        sizes = [later(abs(part), 1) for part in parts]
        level = total("level", later(_sum(sizes), maps.LATENCY - 1), fmt.width + bins + 1)
        at_rail = later(Cat((part == fmt.lowest) | (part == fmt.highest) for part in parts).any())

        leaves_out = later(window.symbol.kind != Kind.DATA) & (not self._datapath.waits)
        unfit = [(role == Role.DATA) & leaves_out for role in maps.roles]
        roles = [Mux(bit, Role.EMPTY, role) for bit, role in zip(unfit, maps.roles, strict=True)]
        is_known = [role >= Role.PILOT for role in maps.roles]
        known = total("known_count", _sum(is_known), range(build.size + 1))
        beats = total("beats", Cat(role == Role.DATA for role in roles).any(), range(build.beats + 1))
        has_dc = ever("has_dc", later(window.index == build.beats // 2) & (roles[0] != Role.EMPTY))
        word = Signal(self._subcarriers, reset_less=True)
        for n, own in enumerate(word):
            before = _sum([Mux(opening, 0, known), *is_known[:n]])
            m.d.sync += [
                own.role.eq(roles[n]),
                own.upper.eq(is_known[n] & (before >= maps.header.lower)),
                own.known.eq(maps.known[n]),
            ]
        m.d.comb += [
            # The FFT's bins start at the middle subcarrier.
            subcarriers.addr.eq(later(samples.addr, maps.LATENCY + 1) ^ build.beats // 2),
            subcarriers.data.eq(word),
            subcarriers.en.eq(later(valid, 1)),
            self.clipped.eq(valid & at_rail),
            self.mixed.eq(ended & ever("has_unfit", Cat(unfit).any())),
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
            job.strength.eq(lite["oscillator"]["strength"]),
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
        burst, size = self._datapath.i, self._build.beats
        stored, bank = Signal(range(self.count + 1)), Signal(range(self.count), name="job_bank")
        reading, fetched, launched = Signal(), Signal(), Signal(self.READ_LATENCY - 1)
        read = Position(m, "read", size, self.count, reading)
        stored_job, frame_shift = self.job.shape()(jobs.data), Signal.like(self.job.shift)
        m.d.comb += [
            jobs.addr.eq(bank),
            self.job.eq(stored_job),
            self.job.shift.eq(Mux(stored_job.first, stored_job.shift, frame_shift)),
            samples.addr.eq(Cat(read.index, read.slot)),
            subcarriers.addr.eq(Cat(read.index[::-1], read.slot)),
            self.freed.eq(read.finishing),
        ]
        word, sample = Signal(self._subcarriers, reset_less=True), Signal(len(samples.data), reset_less=True)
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
        fields = (
            axi.columns(burst.payload, name, len(word)) for name in ("sample", "role", "upper", "known")
        )
        for n, (own, value, role, upper, known) in enumerate(zip(word, *fields, strict=True)):
            m.d.comb += [
                value.eq(sample.word_select(n, len(sample) // len(word))),
                role.eq(own.role),
                upper.eq(own.upper),
                known.eq(own.known),
            ]


def _sum(terms: list[Any]) -> Any:
    half = len(terms) // 2
    return _sum(terms[:half]) + _sum(terms[half:]) if half else terms[0]


def _shift(build: Build, level: Any, gain: dict[str, Signal]) -> Any:
    """Return the datapath's `shift`: one more for each threshold that the level stays under."""
    shift: Any = 0
    for count, threshold in enumerate(level_thresholds(build.design.link, build.formats["sample"])[::-1], 1):
        shift = Mux(level < int(threshold), count, shift)
    return Mux(gain["manual"], _within(gain["octaves"], -MOST_SHIFT, MOST_SHIFT) + MOST_SHIFT, shift)


def _within(value: Any, lowest: int, highest: int) -> Any:
    """Lint would object to a comparison that cannot come true, so the value is given a sign."""
    value = Cat(value, value[-1] & value.shape().signed).as_signed()
    return Mux(value < lowest, lowest, Mux(value > highest, highest, value))
