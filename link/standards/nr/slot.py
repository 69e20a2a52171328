"""A slot's elements, references, prefixes and known phases (TS 38.211 5.3.1, 5.4 and 7.4.1)."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, IntArray, read_only
from derotate.link.grid import Grid, Role
from derotate.link.standards.nr.reserved import Reserved
from derotate.link.standards.nr.tables import gold_sequence

if TYPE_CHECKING:
    from derotate.link.standards.nr.keys import Nr

SLOT_SYMBOLS = 14
BLOCK_SUBCARRIERS = 12
_PTRS_SUBCARRIERS = (0, 2, 6, 8)


def subframe_prefixes(nr: "Nr") -> IntArray:
    """Return the prefixes of one millisecond, (slots, 14). Each half of it starts with a longer one."""
    prefixes = np.full((2, 7 << nr.numerology), 144 * nr.fft_size // 2048)
    prefixes[:, 0] += (16 << nr.numerology) * nr.fft_size // 2048
    return prefixes.reshape(-1, SLOT_SYMBOLS)


def dmrs(nr: "Nr", slot: int, symbol: int, subcarriers: IntArray) -> ComplexArray:
    """Return a symbol's DM-RS at unit power on even subcarriers, which count from the carrier's lowest."""
    seed = ((SLOT_SYMBOLS * slot + symbol + 1) * (2 * nr.n_id + 1) << 17) + 2 * nr.n_id + nr.n_scid
    signs = 1 - 2.0 * gold_sequence(seed % (1 << 31), nr.grid_blocks * BLOCK_SUBCARRIERS)
    places = subcarriers - nr.reference_block * BLOCK_SUBCARRIERS
    return (signs[places] + 1j * signs[places + 1]) * 0.5**0.5


@lru_cache(maxsize=32)
def slot_roles(nr: "Nr", reserved: tuple[Reserved, ...]) -> IntArray:
    """Return the roles, (14, N), of a slot in which these entries hold."""
    blocks, bins = nr.allocated_blocks, allocated_bins(nr)
    roles = np.zeros((SLOT_SYMBOLS, nr.fft_size), np.uint8)
    roles[nr.first_symbol : nr.first_symbol + nr.symbols, bins] = Role.DATA
    for symbol in nr.dmrs_symbols:
        roles[symbol, bins[::2]] = Role.TRAINING
        roles[symbol, bins[1::2]] = Role.DATA if nr.cdm_groups == 1 else Role.EMPTY
    if nr.ptrs_k:
        piloted = np.arange(nr.rnti % (blocks % nr.ptrs_k or nr.ptrs_k), blocks, nr.ptrs_k)
        tones = piloted * BLOCK_SUBCARRIERS + _PTRS_SUBCARRIERS[nr.ptrs_offset]
        roles[np.array(nr.ptrs_symbols, dtype=int)[:, None], bins[tones]] = Role.PILOT
    for entry in reserved:
        lowest = BLOCK_SUBCARRIERS * np.array(entry.blocks or range(nr.grid_blocks))
        taken = np.add.outer(lowest, entry.subcarriers or range(BLOCK_SUBCARRIERS)).ravel()
        roles[np.ix_(entry.symbols, taken - nr.grid_blocks * BLOCK_SUBCARRIERS // 2)] = Role.EMPTY
    return read_only(roles)


def allocated_bins(nr: "Nr") -> IntArray:
    """Return the allocation's FFT bins, lowest frequency first."""
    lowest = (2 * nr.first_block - nr.grid_blocks) * BLOCK_SUBCARRIERS // 2
    return lowest + np.arange(nr.allocated_blocks * BLOCK_SUBCARRIERS)


@lru_cache(maxsize=32)
def slot_grid(nr: "Nr", slot: int, reserved: tuple[Reserved, ...], carrier_hz: float) -> Grid:
    size, roles, comb = nr.fft_size, slot_roles(nr, reserved), allocated_bins(nr)[::2]
    subcarriers = comb + nr.grid_blocks * BLOCK_SUBCARRIERS // 2
    sequences = np.zeros(roles.shape, complex)
    sequences[:, comb] = dmrs(nr, slot, nr.dmrs_first, subcarriers)
    for symbol in nr.dmrs_symbols[1:]:
        sequences[symbol, comb] = dmrs(nr, slot, symbol, subcarriers)
    training = np.where(roles == Role.TRAINING, sequences * nr.cdm_groups**0.5, 0)
    # PT-RS is on port 1000 alone, with the power of all layers.
    values = np.where(roles == Role.PILOT, sequences * nr.layers**0.5, training)
    if nr.layers == 2:
        training[:, comb[1::2]] *= -1
        values = np.stack([values, training], axis=-1)

    prefixes = subframe_prefixes(nr)
    starts = (np.cumsum(prefixes + size) - size).reshape(prefixes.shape)[slot % len(prefixes)]
    # In fractions, because the carrier has made tens of millions of turns by the subframe's end.
    turns = [float(-Fraction(carrier_hz) * start / nr.sample_rate_hz % 1) for start in starts.tolist()]
    return Grid(roles, prefixes[slot % len(prefixes)], read_only(values), np.array(turns))


@dataclass(frozen=True, eq=False, kw_only=True)
class _CommonSlot(Grid):
    """What every slot holds. A subcarrier counts as active if any slot uses it."""

    allocated: BoolArray

    @cached_property
    def active_mask(self) -> BoolArray:
        return self.allocated


@lru_cache(maxsize=8)
def common_slot(nr: "Nr", carrier_hz: float) -> Grid:
    grid = slot_grid(nr, nr.slot_of(0), nr.reserved, carrier_hz)
    always = tuple(entry for entry in nr.reserved if entry.slots is None)
    allocated = read_only(np.any(slot_roles(nr, always), axis=0))
    return _CommonSlot(grid.roles, grid.prefixes, grid.values, grid.turns, allocated=allocated)
