"""Segment transforms, and the Gram sums over the known subcarriers."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from derotate.common.arrays import BoolArray
from derotate.fixedpoint.blocks.fft import bit_reversed
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.fixedpoint.receivers.codebook.segments import (
    accumulates_bins,
    dft_exponent,
    gram_terms,
    pilot_twiddles,
)
from derotate.golden.receivers.codebook.plan import Search
from derotate.rtl.blocks.equaliser import transform
from derotate.rtl.folding.rounds import replayed, stretched
from derotate.rtl.interface import Inputs
from derotate.rtl.pipeline.arithmetic import (
    accumulate,
    cast,
    chosen_by_beat,
    complex_product,
    masked,
    running_sum,
)
from derotate.rtl.pipeline.circuit import ram
from derotate.rtl.pipeline.logic import concat, mux
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, combine, concatenated
from derotate.rtl.receivers.codebook.picked import in_turn, picked
from derotate.rtl.receivers.codebook.pilot_dft import pilot_sums

# A symbol's pilots are still being read while those of the symbol after next start to arrive.
_BANKS = 4


@dataclass(frozen=True)
class Spectra:
    """Z[0] … Z[J-1] and H·S, bin after bin; each bin stays for `hold` beats of `pipeline`."""

    pipeline: Pipeline
    wires: list[Wire]
    hold: int


def search_mask(p: Pipeline, search: Search, inputs: Inputs, time: int, fixed: BoolArray) -> Wire:
    """Return the known marks if the search follows them, and else the `fixed` subcarriers."""
    if search.marked:
        return inputs.known_mask
    return p.schedule(fixed[bit_reversed(search.link.fft_size)], time)


def segment_spectra(p: Pipeline, search: Search, formats: Formats, inputs: Inputs) -> Spectra:
    mask = search_mask(p, search, inputs, inputs.known.start, search.link.grid.fixed_mask)
    reference = cast(p, complex_product(p, masked(p, inputs.known, mask), inputs.channel), formats["segment"])
    if accumulates_bins(search):
        gather = _from_accumulators if p.samples_per_clock == 1 else _from_wide_accumulators
        return gather(p, search, formats, inputs.samples, reference)
    owner = search.owners
    start = inputs.samples.start + 1
    pieces = (masked(p, inputs.samples, p.schedule(owner == j, start)) for j in range(search.segments))
    spectra = [transform(p, search.link.fft_size, formats, piece, "segment") for piece in pieces]
    mask = search_mask(p, search, inputs, spectra[0].start, search.link.grid.fixed_mask)
    return Spectra(p, p.align(*(masked(p, spectrum, mask) for spectrum in spectra), reference), hold=1)


def gram_sums(spectra: Spectra, formats: Formats) -> list[Wire]:
    """Return the sums of `gram_terms`, held from the end of the burst. A multiplier serves `hold` terms."""
    p, hold = spectra.pipeline, spectra.hold
    terms, beats = gram_terms(len(spectra.wires) - 1), np.arange(p.beats)
    sums = []
    for first in range(0, len(terms), hold):
        served = terms[first : first + hold]
        by_beat = np.array(served)[np.minimum(beats % hold, len(served) - 1)]
        left, right = (chosen_by_beat(p, spectra.wires, side) for side in by_beat.T)
        product = complex_product(p, left, right, conjugate=True)
        if hold == 1:
            running = running_sum(p, product)
        else:
            restart = p.schedule(beats < hold, product.start)
            running = accumulate(p, product, restart, bits_to_count(p.beats // hold), hold)
        rounded = cast(
            p, running, formats["gram"], flagged=p.schedule(beats >= p.beats - hold, running.start)
        )
        earlier = [p.at(rounded, rounded.start + age).retimed(rounded.start) for age in range(hold)]
        sums += [p.hold(wire) for wire in earlier[::-1][: len(served)]]
    return sums


def _from_accumulators(
    p: Pipeline, search: Search, formats: Formats, samples: Wire, reference: Wire
) -> Spectra:
    size, segments, pilots = search.link.fft_size, search.segments, search.link.grid.fixed_bins
    clocks = search.clocks or size
    units = ceil(len(pilots) / (clocks // size))
    rounds = ceil(len(pilots) / units)
    # Each round of a folded search takes the same samples to other pilots.
    dealt = np.minimum(np.arange(rounds * units), len(pilots) - 1).reshape(rounds, units).T
    twiddles = pilot_twiddles(search.link, formats["segment_twiddle"])
    twiddles = twiddles.with_raw(twiddles.raw[:, dealt].reshape(2, units, -1, 1))
    symbol = p
    if rounds > 1:
        p = stretched(p, samples.start, rounds * size)
        samples = replayed(p, samples, size, p.origin + 2)
    owner = (search.owners + segments * np.arange(rounds)[:, None]).ravel()
    sums = p.align(*pilot_sums(p, twiddles, samples, owner))

    # When a segment ends its sums move to a shift register, and leave it one pilot for each clock.
    ends = p.schedule(np.diff(owner, append=segments * rounds), sums[0].start)
    fraction = max(wire.fraction for wire in sums)
    queue = None
    for wire in (wire.aligned(fraction) for wire in reversed(sums)):
        behind = wire if queue is None else queue.retimed(ends.time or sums[0].start)
        moved = combine(lambda new, old, load: mux(load, new, old), *p.align(wire, behind, ends))
        queue = p.registered("queue", moved)
    assert queue is not None
    serial = queue.retimed(queue.start + units - 1).scaled(dft_exponent(size))
    pilot_of_beat = np.arange(p.beats) - np.searchsorted(owner, owner, side="right") + units
    serial = cast(p, serial, formats["segment"], flagged=p.schedule(pilot_of_beat >= 0, serial.start))

    hold = _hold(search, clocks)
    reader = p.follow(max(serial.start, reference.start), len(pilots) * hold)
    start = max(serial.start, reference.start) + p.beats
    pilot = reader.schedule(np.arange(reader.beats) // hold, start)
    banks = 2 if search.clocks and start + reader.beats + 4 < 2 * clocks else _BANKS
    address = concatenated(reader.burst_number(pilot.time or start, banks), pilot)

    position = np.full(size, -1)
    position[pilots] = np.arange(len(pilots))
    places = np.where(pilot_of_beat < 0, -1, pilot_of_beat + owner // segments * units)
    places[places >= len(pilots)] = -1
    stores = [(p, serial, np.where(owner % segments == j, places, -1), places) for j in range(segments)]
    stores.append((symbol, reference, position[bit_reversed(size)], position[bit_reversed(size)]))
    write_addresses: dict[int, Wire] = {}
    wires = []
    for writer, wire, written, slots in stores:
        if id(wire) not in write_addresses:
            slot = writer.schedule(np.maximum(slots, 0), wire.start)
            write_addresses[id(wire)] = concatenated(writer.burst_number(wire.start, banks), slot)
        wires.append(
            _stored(
                writer, wire, writer.schedule(written >= 0, wire.start), write_addresses[id(wire)], address
            )
        )
    return Spectra(reader, wires, hold)


def _from_wide_accumulators(
    p: Pipeline, search: Search, formats: Formats, samples: Wire, reference: Wire
) -> Spectra:
    size, pilots = search.link.fft_size, search.link.grid.fixed_bins
    sums = p.align(
        *pilot_sums(p, pilot_twiddles(search.link, formats["segment_twiddle"]), samples, search.owners)
    )
    fraction = max(wire.fraction for wire in sums)
    sums = [wire.aligned(fraction).scaled(dft_exponent(size)) for wire in sums]
    ends = np.flatnonzero(np.diff(search.owners, append=search.segments)).tolist()
    rows = [[picked(p, wire, end) for wire in sums] for end in ends]
    references = (picked(p, reference, beat) for beat in bit_reversed(size)[pilots])
    rows.append([p.hold(wire.retimed(reference.start + 1)) for wire in references])

    samples_per_clock, hold = 1 << bits_to_count(ceil(len(pilots) / p.clocks)), _hold(search, p.clocks)
    turns = np.minimum(np.arange(p.clocks * samples_per_clock) // hold, len(pilots)).reshape(
        -1, samples_per_clock
    )
    wires = p.align(*(in_turn(p, row, turns, formats["segment"]) for row in rows))
    beats = ceil(len(pilots) / samples_per_clock) * samples_per_clock * hold
    return Spectra(p.follow(wires[0].start - p.clocks, beats, samples_per_clock), wires, hold)


def _hold(search: Search, clocks: int) -> int:
    """Return the fewest clocks for each pilot that need no more multipliers than all `clocks` would."""
    terms = len(gram_terms(search.segments))
    return ceil(terms / ceil(terms / max(clocks // len(search.link.grid.fixed_bins), 1)))


def _stored(p: Pipeline, wire: Wire, enable: Wire, write_address: Wire, read_address: Wire) -> Wire:
    memory = ram(p.m, p.name("pilots"), 2 * wire.width, 1 << write_address.width)
    writer, reader = memory.write_port(), memory.read_port()
    p.m.d.comb += [
        writer.en.eq(enable.value & p.valid(wire.start)),
        writer.addr.eq(write_address.value),
        writer.data.eq(concat(wire.parts)),
        reader.addr.eq(read_address.value),
    ]
    parts = (reader.data[: wire.width].as_signed(), reader.data[wire.width :].as_signed())
    word = Wire(parts, wire.fraction, read_address.start + 1)
    return p.at(word, word.start + memory.is_slow)
