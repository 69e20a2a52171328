"""Stores windows with their subcarriers, measures them as they come, and reads them as unbroken bursts."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data

from derotate.fixedpoint.blocks.decisions import first_constellation
from derotate.fixedpoint.receivers.chain.tables import level_thresholds
from derotate.golden.receivers.chain.plan import MOST_SHIFT
from derotate.link.grid import Role
from derotate.rtl.core import axi
from derotate.rtl.core.buffers import Position
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.lite import Lite
from derotate.rtl.core.radio.maps import Maps
from derotate.rtl.core.radio.ports import TAG, Kind
from derotate.rtl.core.storage import Storage
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.circuit import Memory
from derotate.rtl.pipeline.delays import counted
from derotate.rtl.receivers.chain.descriptor import offset_names, sample_names, symbol_fields, weight_names


class Banks:
    """While `pending`, `job` describes the next symbol. A pulse on `launch` sends it into the datapath."""

    # From a window's last beat to `pending`, and from `launch` to the burst.
    FILL_LATENCY, READ_LATENCY = Maps.LATENCY + 4, 3

    def __init__(self, build: Build, datapath: Block, maps: Maps, training_gap: int) -> None:
        self._build, self._datapath, self._maps = build, datapath, maps
        # One fills, one empties and one covers the hand-over. More fill while data waits for the estimator.
        self.count = 3 + build.most_held + max(training_gap - 1, 0) // build.period
        shapes, plan, width = datapath.i.payload.shape().members, build.plan, build.samples_per_clock
        names = (*sample_names(plan), *weight_names(plan))
        self._samples = data.ArrayLayout(
            data.StructLayout({x: axi.columns(shapes, x, width)[0] for x in names}), width
        )
        # What comes after an FFT is read in bit-reversed order, as an FFT here would have given it.
        self._sample_storage = Storage(
            self._samples.size, build.beats, self.count, width if build.carrier else 1
        )
        subcarrier = data.StructLayout({"role": 2, "upper": 1, "known": maps.known_layout})
        self._subcarriers = data.ArrayLayout(subcarrier, build.samples_per_clock)
        self._storage = Storage(self._subcarriers.size, build.beats, self.count, build.samples_per_clock)
        fields = {name: fmt.width for name, fmt in symbol_fields(plan).items()}
        own = {name: shapes[name] for name in offset_names(plan)}
        own |= {"tag": TAG.width, "beats": range(build.beats + 1), "clipped": 1}
        own |= {"manual": 1, "number": (plan.look_ahead - 1).bit_length()} if plan.look_ahead else {}
        self.job = Signal(data.StructLayout(fields | own), name="job")
        self.pending, self.launch, self.freed = (Signal(name=name) for name in ("pending", "launch", "freed"))
        self.passes = Signal.like(self.job.passes, name="passes")
        """Those that the launched symbol is given."""
        self.clipped, self.mixed = Signal(name="clipped"), Signal(name="mixed")
        """Pulses: a sample at full scale, and training with data that this datapath has to leave out."""
        self.released = Signal(range(build.most_held + 2), name="released")
        """The banks that may be launched from now on."""
        self._jobs = Memory(self.job.shape().size, self.count)
        self.memories = [*self._sample_storage.memories, self._jobs, *self._storage.memories]

    def add_to(self, m: Module, lite: Lite, windows: Any) -> None:
        samples = self._sample_storage.ports(m, "sample_banks", reversed_read=True)
        m.submodules.jobs = jobs = self._jobs.to_amaranth()
        writer, reader = self._storage.ports(m, "subcarrier_banks", reversed_read=True)
        self._store(m, lite, windows, samples[0], writer, jobs.write_port())
        self._read(m, samples[1], reader, jobs.read_port())

    def _store(self, m: Module, lite: Lite, windows: Any, samples: Any, subcarriers: Any, jobs: Any) -> None:
        build, maps, window = self._build, self._maps, windows.payload
        # The FFT's bins start at the middle subcarrier.
        plan, by_bin = build.plan, Cat(window.index ^ build.beats // 2, window.bank)
        m.d.comb += [
            samples.addr.eq(by_bin if build.carrier else Cat(window.index, window.bank)),
            samples.data.eq(window.samples),
            samples.en.eq(windows.valid),
        ]

        def later(name: str, value: Any, clocks: int = maps.LATENCY) -> Signal:
            return delayed(m, name, value, clocks)

        # From here on, a beat is at the time of its subcarrier's role.
        valid, opening = later("window_valid", windows.valid), later("window_first", window.index == 0)
        ended = later("window_ended", windows.valid & window.last, maps.LATENCY + 1)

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
        antennas = [
            [[x[name][axis] for x in window.samples] for axis in ("re", "im")] for name in sample_names(plan)
        ]
        sums = [
            [total("sum", later("beat_sum", _sum(axis)), signed(fmt.width + bins)) for axis in axes]
            for axes in antennas[: len(offset_names(plan))]
        ]
        levels = [
            total(
                "level",
                later("beat_level", _sum([later("magnitude", abs(x), 1) for x in re + im]), maps.LATENCY - 1),
                fmt.width + bins + 1,
            )
            for re, im in antennas
            if plan.front_end and plan.front_end.agc
        ]
        parts = [part for axes in antennas for axis in axes for part in axis]
        at_rail = later("at_rail", Cat((part == fmt.lowest) | (part == fmt.highest) for part in parts).any())

        leaves_out = later("trains", window.symbol.kind != Kind.DATA) & (not plan.mixes)
        unfit = [(role == Role.DATA) & leaves_out for role in maps.roles]
        roles = [Mux(bit, Role.EMPTY, role) for bit, role in zip(unfit, maps.roles, strict=True)]
        is_known = [role >= Role.PILOT for role in maps.roles]
        known = total("known_count", _sum(is_known), range(build.size + 1))
        beats = total("beats", Cat(role == Role.DATA for role in roles).any(), range(build.beats + 1))
        has_dc = ever("has_dc", later("is_dc", window.index == build.beats // 2) & (roles[0] != Role.EMPTY))
        word = Signal(self._subcarriers, reset_less=True)
        for n, own in enumerate(word):
            before = _sum([Mux(opening, 0, known), *is_known[:n]])
            m.d.sync += [
                own.role.eq(roles[n]),
                own.upper.eq(is_known[n] & (before >= maps.header.lower)),
                own.known.eq(maps.known[n]),
            ]
        m.d.comb += [
            subcarriers.addr.eq(later("bin", by_bin, maps.LATENCY + 1)),
            subcarriers.data.eq(word),
            subcarriers.en.eq(later("role_valid", valid, 1)),
            self.clipped.eq(valid & at_rail),
            self.mixed.eq(ended & ever("has_unfit", Cat(unfit).any())),
        ]

        # A window's descriptor is kept until the sums of its last beat have been taken.
        kept, header = Signal.like(window, name="kept", reset_less=True), Signal.like(maps.header)
        with m.If(valid & opening):
            m.d.sync += [kept.eq(window), header.eq(maps.header)]
        job = Signal.like(self.job, name="new_job", reset_less=True)
        link, symbol = build.design.link, kept.symbol
        for name, axes in zip(offset_names(plan), sums, strict=True):
            m.d.sync += job[name].eq(Mux(has_dc, 0, Cat(each[bins:] for each in axes)))
        trains = kept.leads
        if plan.look_ahead:
            # A controller that knows no interpolation marks only a frame's first training as such.
            trains |= ever("has_training", Cat(role == Role.TRAINING for role in roles).any())
            m.d.sync += [job.manual.eq(lite["gain"]["manual"]), job.number.eq(symbol.number)]
        m.d.sync += [
            job.shift.eq(MOST_SHIFT if plan.takes_equalised else _shift(build, levels, lite["gain"])),
            job.strength.eq(lite["oscillator"]["strength"]),
            job.first.eq(kept.leads),
            job.use.eq(Mux(trains, Kind.TRAIN, symbol.kind)),
            job.boost.eq(header.boost),
            job.baseline.eq(header.lever),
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
            self.released.eq(Mux(ended, kept.releases, 0)),
        ]
        m.d.comb += jobs.data.eq(job)

    def _read(self, m: Module, samples: Any, subcarriers: Any, jobs: Any) -> None:
        burst, size = self._datapath.i, self._build.beats
        stored, bank = (
            Signal(range(self.count + 1), name="jobs_stored"),
            Signal(range(self.count), name="job_bank"),
        )
        reading, fetched = Signal(name="bank_reading"), Signal(name="bank_fetched")
        launched = Signal(self.READ_LATENCY - 1, name="launch_delayed")
        read = Position(m, "read", size, self.count, reading)
        stored_job, frame_shift = self.job.shape()(jobs.data), Signal.like(self.job.shift)
        m.d.comb += [
            jobs.addr.eq(bank),
            self.job.eq(stored_job),
            self.job.shift.eq(Mux(stored_job.first, stored_job.shift, frame_shift)),
            samples.addr.eq(Cat(read.index[::-1] if self._build.carrier else read.index, read.slot)),
            subcarriers.addr.eq(Cat(read.index[::-1], read.slot)),
            self.freed.eq(read.finishing),
        ]
        word = Signal(self._subcarriers, name="fetched_subcarriers", reset_less=True)
        sample = Signal(self._samples, name="fetched_samples", reset_less=True)
        m.d.sync += [
            stored.eq(stored + self.released - self.launch),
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
        for beat in (sample, word):
            for name in beat[0].shape().members:
                targets = axi.columns(burst.payload, name, len(beat))
                m.d.comb += [target.eq(own[name]) for target, own in zip(targets, beat, strict=True)]


def delayed(m: Module, name: str, value: Any, clocks: int) -> Signal:
    for clock in range(1, clocks + 1):
        earlier, value = value, Signal(value.shape(), name=f"{name}_after{clock}", reset_less=len(value) > 1)
        m.d.sync += value.eq(earlier)
    return value


def _sum(terms: list[Any]) -> Any:
    half = len(terms) // 2
    return _sum(terms[:half]) + _sum(terms[half:]) if half else terms[0]


def _shift(build: Build, levels: list[Any], gain: dict[str, Signal]) -> Any:
    """Return the datapath's `shift`: one more for each threshold that every antenna stays under."""
    shift: Any = 0
    for count, threshold in enumerate(level_thresholds(build.design.link, build.formats["sample"])[::-1], 1):
        shift = Mux(Cat(level < int(threshold) for level in levels).all(), count, shift)
    return Mux(gain["manual"], _within(gain["octaves"], -MOST_SHIFT, MOST_SHIFT) + MOST_SHIFT, shift)


def _within(value: Any, lowest: int, highest: int) -> Any:
    """Lint would object to a comparison that cannot come true, so the value is given a sign."""
    value = Cat(value, value[-1] & value.shape().signed).as_signed()
    return Mux(value < lowest, lowest, Mux(value > highest, highest, value))
