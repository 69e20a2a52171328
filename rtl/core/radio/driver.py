"""From grids to a radio core's register writes and descriptors."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.fft import fftshift
from numpy.typing import ArrayLike

from derotate.common.arrays import IntArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.receivers.chain.tables import seeded_levels
from derotate.link.grid import Grid, Role
from derotate.link.keys import QAM_ORDERS
from derotate.link.layout import Layout
from derotate.link.standards.nr.slot import BLOCK_SUBCARRIERS
from derotate.rtl.core.radio.build import PILOT_GROUPS, VALUE_BITS, Build
from derotate.rtl.core.radio.ports import FRAME, NUMBER, TAG, Kind, radio_ports
from derotate.rtl.core.radio.registers import ROLES_IN_A_WORD, Registers
from derotate.rtl.core.radio.sequence import find_seed

_QUARTERS = np.array([1, 1j, -1, -1j])
_ALL = slice(None)


class Write(NamedTuple):
    """One write on `s_axi`."""

    address: int
    """In bytes."""
    word: int
    """32 bits."""
    after_status: int
    """It may be made once so many beats have come on `m_axis_status` since reset. Its map is free by then."""
    last_tag: int
    """That of the map's last symbol, or -1. Where frames may be given up, await this or a later frame's."""


@dataclass(frozen=True)
class Program:
    """What a radio core must be told of one frame of S symbols."""

    frame: int
    """The number for `s_axis_tuser`, beside the mark on the frame's first sample."""
    writes: list[Write]
    """For the maps that the core does not hold yet, in order."""
    descriptors: list[int]
    """S words for `s_axis_symbol_tdata`. The frame's last one takes `tlast`."""
    after_writes: list[int]
    """For each descriptor, how many of the driver's writes since reset must be answered before it is sent."""


@dataclass
class _Map:
    header: int = -1
    roles: IntArray = field(default_factory=lambda: np.zeros(0, dtype=int))
    values: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=complex))
    reference_block: int = 0
    used_until: int = 0
    """The count of status beats that includes its latest symbol."""
    last_tag: int = -1


class Driver:
    """Turns frames into writes and descriptors. It remembers the core's maps, so make a new one at a reset.

    A symbol's tag is its place among all symbols so far, skipped ones included, modulo 2¹⁶.

    Args:
        design: A design with `hardware.core = "radio"`.

    Attributes:
        ports: The four streams, whose `pack` and `unpack` turn fields into beats and back.
        registers: Each register by its name, with its `address` and `fields`.
    """

    def __init__(self, design: Design) -> None:
        self._build = Build.of(design)
        self.ports, self.registers = radio_ports(self._build), Registers(self._build)
        self._maps = [_Map() for _ in range(self._build.maps)]
        self._frames = self._symbols = self._described = self._worked = self._writes = 0
        self._reference_block = 0

    def program(
        self,
        grid: Grid,
        *,
        qam: ArrayLike | None = None,
        passes: ArrayLike | None = None,
        symbols: slice = _ALL,
    ) -> Program:
        """Return the next frame's writes and descriptors.

        Args:
            grid: The frame's S symbols, with their known `values`.
            qam: The points of each symbol's constellation, (S,) or one. By default the grid's or link's.
            passes: Each symbol's passes of refinement, (S,) or one. Unless given, all that the grid allows.
            symbols: Only these, if a header tells the rest. The next call goes on where they end.
        """
        build, link = self._build, self._build.design.link
        if grid.fft_size != build.size or grid.values is None:
            raise InputError(
                f"the grid must have {build.size} subcarriers, and the values of the known ones."
            )
        orders = np.broadcast_to(next(x for x in (qam, grid.orders, link.qam) if x is not None), len(grid))
        if not np.isin(orders[grid.data_mask.any(axis=1)], link.orders).all():
            raise InputError(
                f"this core takes constellations of {list(link.orders)} points; "
                "link.qam and link.qam_per_symbol set what is allowed."
            )
        layout = build.plan.layout_of([grid])
        if passes is not None:
            layout.passes[:] = np.broadcast_to(passes, len(grid))[layout.rows].clip(0, build.plan.passes)
        values = np.atleast_3d(grid.values)[..., 0]
        known = build.formats["known"].round([values.real, values.imag])
        return self.program_of(layout, grid.prefixes, known, np.searchsorted(QAM_ORDERS, orders), symbols)

    def program_of(
        self, layout: Layout, prefixes: IntArray, known: IntArray, codes: IntArray, symbols: slice = _ALL
    ) -> Program:
        """Return the same for a frame that is already in the core's integers.

        Args:
            layout: The frame's symbols that are not empty.
            prefixes: (S,), in samples.
            known: (2, S, N): the raw parts of the known values, in FFT order.
            codes: (S,): each symbol's `constellation`.
            symbols: As for `program`.
        """
        self._check(layout, prefixes)
        start, count, _ = symbols.indices(len(prefixes))
        if start not in (0, self._described):
            raise InputError(f"symbols must start at 0, or go on at {self._described}, where the last ended.")
        self._frames, self._symbols = self._frames - bool(start), self._symbols - start
        layout, writes = layout[(layout.rows >= start) & (layout.rows < count)], list[Write]()
        rows, prefixes, codes, self._described = layout.rows, prefixes[:count], codes[:count], count
        names = ("turn", "known", "map", "passes", "after_writes")
        fields = {name: np.zeros(count, dtype=np.int64) for name in names} | {
            "number": np.arange(count),
            "tag": (self._symbols + np.arange(count)) % (1 << TAG.width),
            "prefix": prefixes,
            "frame": np.full(count, frame := self._frames % (1 << FRAME.width)),
            "kind": np.full(count, Kind.SKIP),
            "constellation": codes,
        }
        fields["kind"][rows], fields["turn"][rows], fields["passes"][rows] = (
            layout.uses,
            layout.turns,
            layout.passes,
        )
        roles = fftshift(layout.roles, 1)
        values = fftshift(known[0, rows] + 1j * known[1, rows], 1) * (roles >= Role.PILOT)
        lower, header = (roles >= Role.PILOT).sum(axis=1) // 2, self.registers["map_header"]
        for n, row in enumerate(rows.tolist()):
            word = header.word(lower=lower[n], lever=layout.baselines[n], boost=layout.boosts[n])
            wanted = _Map(word, roles[n], values[n])
            seed = None
            if self._build.is_seeded:
                seed, wanted.reference_block = self._seed(wanted, layout.boosts[n])
            number, turns = self._held(wanted) or (self._load(wanted, writes), 0)
            fields["known"][row] = turns if seed is None else seed
            fields["map"][row], fields["after_writes"][row] = number, self._writes + len(writes)
            self._maps[number].used_until = self._worked = self._worked + 1
            self._maps[number].last_tag = int(fields["tag"][row])
        self._frames, self._symbols = self._frames + 1, self._symbols + count
        self._writes += len(writes)
        beats = self.ports.descriptors.pack(fields)[:, :-1]
        words = [int.from_bytes(beat.tobytes(), "little") for beat in beats]
        return Program(frame, writes, words[start:], fields["after_writes"][start:].tolist())

    def header_of(self, number: int) -> int:
        """Return the word in `map_header` of the map with this `number`, or -1 if it was never loaded."""
        return self._maps[number].header

    def _check(self, layout: Layout, prefixes: IntArray) -> None:
        build, rows = self._build, layout.rows
        if len(prefixes) > 1 << NUMBER.width:
            raise InputError(f"a frame has {len(prefixes)} symbols, and a core takes {1 << NUMBER.width}.")
        if prefixes[0] < (advance := build.advance):
            raise InputError(
                f"a frame's first prefix must hold the {advance} samples of link.window_advance."
            )
        if not build.carrier and (uneven := prefixes[prefixes % build.samples_per_clock > 0]).size:
            raise InputError(
                f"a prefix has {uneven[0]} samples, "
                f"and this core takes multiples of {build.samples_per_clock} alone."
            )
        if (
            build.plan.estimator
            and len(rows)
            and (not layout.uses[0] or np.sum(rows < rows[0]) > build.most_held)
        ):
            raise InputError(
                f"a frame needs training, and this core lets at most {build.most_held} symbols wait for it."
            )
        if 0 < build.plan.look_ahead <= rows.max(initial=0):
            raise InputError(
                f"this core keeps a whole frame, which must end within {build.plan.look_ahead} symbols."
            )
        if not build.plan.mixes and (layout.carries_data & (layout.uses > 0)).any():
            raise InputError("a symbol holds both training and data, and in this core's link none does.")

    def _held(self, wanted: _Map) -> tuple[int, int] | None:
        """Return a map that will do, and the quarter turns of its pilots."""
        pilots = np.flatnonzero(wanted.roles == Role.PILOT)
        for number, held in enumerate(self._maps):
            if held.header != wanted.header or not np.array_equal(held.roles, wanted.roles):
                continue
            if held.reference_block != wanted.reference_block:
                continue
            if self._build.is_seeded:
                return number, 0
            first = pilots[:PILOT_GROUPS]
            turns = np.argmax(held.values[first, None] * _QUARTERS == wanted.values[first, None], axis=1)
            turned = held.values.copy()
            turned[pilots] *= _QUARTERS[turns[np.arange(len(pilots)) % PILOT_GROUPS]]
            if np.array_equal(turned, wanted.values):
                return number, int(turns @ 4 ** np.arange(len(turns)))
        return None

    def _load(self, wanted: _Map, writes: list[Write]) -> int:
        """Replace the map that has been unused for longest, and return its number."""
        number = min(range(len(self._maps)), key=lambda n: self._maps[n].used_until)
        roles = wanted.roles.astype(np.int64).reshape(-1, ROLES_IN_A_WORD) @ 4 ** np.arange(ROLES_IN_A_WORD)
        words: list[tuple[str, int, int]] = [("map_roles", *each) for each in enumerate(roles.tolist())]
        if not self._build.is_seeded:
            places = np.flatnonzero(wanted.roles >= Role.PILOT)
            re, im = (
                x[places].astype(np.int64) % (1 << VALUE_BITS)
                for x in (wanted.values.real, wanted.values.imag)
            )
            words += [
                ("map_values", *each)
                for each in zip(places.tolist(), (re | im << VALUE_BITS).tolist(), strict=True)
            ]
        if wanted.reference_block != self._reference_block:
            self._reference_block = wanted.reference_block
            words.append(("reference_block", 0, wanted.reference_block))
        old = self._maps[number]
        for name, place, word in (*words, ("map_header", 0, wanted.header)):
            register = self.registers[name]
            address = register.at(number, place) if register.maps else register.address
            writes.append(Write(address, word, old.used_until, old.last_tag))
        self._maps[number] = wanted
        return number

    def _seed(self, wanted: _Map, boost: int) -> tuple[int, int]:
        """Return the seed and the reference block that give a symbol's known values."""
        build, places = self._build, np.flatnonzero(wanted.roles >= Role.PILOT)
        assert build.sequence_origin is not None
        parts = np.concatenate([wanted.values[places].real, wanted.values[places].imag])
        is_training = wanted.roles[places] == Role.TRAINING
        bits, boosted = (
            (parts < 0).astype(int),
            np.tile(np.where(is_training, boost, build.design.link.layers > 1), 2),
        )
        lowest = (places.min(initial=build.size) - build.sequence_origin) // BLOCK_SUBCARRIERS
        others = range(1, lowest + 1) if build.has_reference_block else ()
        blocks = sorted([0, *others], key=lambda block: block != self._reference_block)
        exact = np.array_equal(seeded_levels(build.formats["known"])[boosted, bits], parts)
        for block in blocks if exact else ():
            counted = np.concatenate([places, places + 1]) - block * BLOCK_SUBCARRIERS
            if (seed := find_seed(build.sequence_origin, build.size, counted, bits)) is not None:
                return seed, block
        raise InputError(
            "a symbol's known values are no DM-RS or PT-RS of this carrier, which this core makes."
            + " A core of version 1 counts DM-RS from block 0 alone." * (not build.has_reference_block)
        )
