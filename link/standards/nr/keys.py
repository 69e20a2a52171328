"""The `nr` table, and the slot that it describes (TS 38.211 5.3.1, 5.4 and 7.4.1)."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from derotate.common.arrays import BoolArray, ComplexArray, IntArray, read_only
from derotate.common.section import later_key
from derotate.link.grid import Grid, Role
from derotate.link.standards.base import Standard
from derotate.link.standards.nr.reserved import Reserved
from derotate.link.standards.nr.tables import gold_sequence, mcs_rows

SLOT_SYMBOLS = 14
BLOCK_SUBCARRIERS = 12
_FULLEST_FFT = 0.85
_PTRS_SUBCARRIERS = (0, 2, 6, 8)
# From the symbol at which the allocation ends: the later DM-RS symbols, if 1, 2 or 3 are asked for.
_ADDITIONAL_DMRS = {
    13: ((11,), (7, 11), (5, 8, 11)),
    12: ((9,), (6, 9), (5, 8, 11)),
    10: ((9,), (6, 9), (6, 9)),
    8: ((7,), (7,), (7,)),
    0: ((), (), ()),
}


class Nr(Standard):
    """PDSCH or PUSCH of mapping type A with single-symbol DM-RS of type 1. A frame is one slot."""

    table = "nr"
    frame_name = "slot"
    turns_symbols = True
    latest_training = 3

    channel: Literal["pdsch", "pusch"] = later_key("pdsch")
    """The downlink or the uplink, with CP-OFDM."""
    layers: Literal[1, 2] = later_key(1)
    """Layers of the one codeword, on DM-RS ports 1000 and 1001. At most `link.antennas`."""
    numerology: int = Field(3, ge=0, le=6)
    """μ: subcarriers are 15·2^μ kHz apart."""
    grid_blocks: int = Field(66, ge=1, le=275)
    """The carrier's resource blocks. The FFT is the smallest, from 128 up, that they fill to at most 85 %."""
    first_block: int = Field(0, ge=0, le=274)
    """The allocation's lowest resource block."""
    blocks: int | None = Field(None, ge=1, le=275)
    """The allocation's resource blocks. Unless set, all from `first_block` up."""
    slot: int = Field(0, ge=0, le=639)
    """The number of a waveform's first slot within the radio frame of 10 ms."""
    first_symbol: int = Field(1, ge=0, le=3)
    """The allocation's first symbol in each slot."""
    symbols: int = Field(13, ge=3, le=14)
    """The allocation's symbols in each slot, DM-RS included."""
    dmrs_first: Literal[2, 3] = 2
    """The symbol of the first DM-RS: dmrs-TypeA-Position."""
    dmrs_additional: int = Field(1, ge=0, le=3)
    """dmrs-AdditionalPosition. A short allocation has room for fewer."""
    cdm_groups: Literal[1, 2] = 1
    """CDM groups without data. With 2, DM-RS is 3 dB stronger and the subcarriers between are empty."""
    n_id: int = Field(1, ge=0, le=1023)
    """The identity that scrambles both data and DM-RS; usually the cell's."""
    n_scid: Literal[0, 1] = 0
    """The DM-RS sequence's initialisation."""
    rnti: int = Field(1, ge=0, le=65535)
    """The user's identity, which scrambles the data and places the PT-RS."""
    ptrs_k: Literal[0, 2, 4] = 2
    """PT-RS takes one subcarrier in every K-th resource block; 0 is none."""
    ptrs_l: Literal[1, 2, 4] = 1
    """PT-RS is in every L-th symbol."""
    ptrs_offset: int = Field(0, ge=0, le=3)
    """resourceElementOffset: 0 to 3 stand for subcarriers 0, 2, 6 and 8 of the block."""
    mcs_table: int = Field(2, ge=1, le=4)
    """TS 38.214's table 5.1.3.1-n: 1 goes to 64-QAM, 2 to 256-QAM, 3 is for low rates, 4 goes to 1024-QAM."""
    mcs: int = Field(24, ge=0, le=31)
    """The table's row, which sets the constellation and the code rate."""
    overhead: Literal[0, 6, 12, 18] = 6
    """xOverhead: the elements of each resource block that the transport block's size leaves out."""
    redundancy: tuple[Literal[0, 1, 2, 3], ...] = later_key((0,), max_length=16)
    """The redundancy versions in which successive slots send one transport block, such as `[0, 2, 3, 1]`."""
    buffer_layers: int | None = later_key(None, ge=0, le=4)
    """maxMIMO-Layers, which sizes the limited buffer; 0 is no limit. Unless set: `layers`, or 0 on PUSCH."""
    reserved: tuple[Reserved, ...] = later_key(())
    """Elements that data steps over: tables of `symbols`, `slots`, `period`, `blocks` and `subcarriers`."""
    reference_block: int = later_key(0, ge=0, le=274)
    """The resource block from which DM-RS is counted: 0, or for SIB1 the first of CORESET 0."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_transform_precoding(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        by_channel = "dft" in str(keys.get("channel")).lower()
        if by_channel or keys.get("transform_precoding", False) not in (False, "disabled"):
            raise ValueError("transform precoding (DFT-s-OFDM) is not supported: [nr] has CP-OFDM alone")
        return {key: value for key, value in keys.items() if key != "transform_precoding"}

    @field_validator("redundancy", "reserved", mode="before")
    @classmethod
    def _take_one_as_list(cls, items: Any) -> Any:
        return [items] if isinstance(items, int | dict) else items

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        end, slots, rows = self.first_symbol + self.symbols, 10 << self.numerology, mcs_rows(self.mcs_table)
        if self.first_block + (self.blocks or 1) > self.grid_blocks:
            raise ValueError(
                f"nr.first_block and nr.blocks reach block {self.first_block + (self.blocks or 1) - 1}, and "
                f"with nr.grid_blocks = {self.grid_blocks} the last is {self.grid_blocks - 1}"
            )
        if end > SLOT_SYMBOLS:
            raise ValueError(
                f"nr.first_symbol = {self.first_symbol} and nr.symbols = {self.symbols} run past the slot's "
                f"{SLOT_SYMBOLS} symbols. Lower nr.symbols to {SLOT_SYMBOLS - self.first_symbol}"
            )
        if not self.first_symbol <= self.dmrs_first < end:
            raise ValueError(
                f"nr.dmrs_first = {self.dmrs_first} lies outside symbols {self.first_symbol} to {end - 1}, "
                "which nr.first_symbol and nr.symbols allocate"
            )
        if self.dmrs_additional == 3 and self.dmrs_first != 2:
            raise ValueError("nr.dmrs_additional = 3 needs nr.dmrs_first = 2 (TS 38.211 7.4.1.1.2)")
        if self.slot >= slots:
            raise ValueError(
                f"nr.slot = {self.slot}: with nr.numerology = {self.numerology} the last is {slots - 1}"
            )
        if self.mcs >= len(rows):
            raise ValueError(
                f"nr.mcs = {self.mcs}: nr.mcs_table = {self.mcs_table} has code rates up to MCS "
                f"{len(rows) - 1}. For a retransmission, give the first transmission's"
            )
        if not self.redundancy:
            raise ValueError("nr.redundancy is empty. For one transmission of each block, write [0]")
        if self.channel == "pusch" and self.mcs_table == 4:
            raise ValueError("nr.mcs_table = 4 is for PDSCH alone: PUSCH goes up to 256-QAM, in table 2")
        if 0 < (self.buffer_layers or 0) < self.layers:
            raise ValueError(f"nr.buffer_layers = {self.buffer_layers} is fewer than nr.layers")
        if self.reference_block > self.first_block:
            raise ValueError(
                f"nr.reference_block = {self.reference_block} lies above the allocation's lowest block, "
                f"nr.first_block = {self.first_block}"
            )
        if self.block_elements <= 0:
            raise ValueError(f"nr.overhead = {self.overhead} leaves no room for data. Raise nr.symbols")
        return self

    @model_validator(mode="after")
    def _check_reserved(self) -> Self:
        if not self.reserved:
            return self
        for entry in self.reserved:
            if (block := max(entry.blocks or [0])) >= self.grid_blocks:
                raise ValueError(
                    f"nr.reserved names block {block}, and the carrier's last is {self.grid_blocks - 1}"
                )
            if (slot := max(entry.slots or [0])) >= (period := entry.period or 10 << self.numerology):
                raise ValueError(f"nr.reserved names slot {slot}, and its period has {period} slots")
        blocks = slot_roles(self, self.reserved)[:, _bins(self)].reshape(SLOT_SYMBOLS, -1, BLOCK_SUBCARRIERS)
        has_data, has_dmrs = ((blocks == role).any(axis=(0, 2)) for role in (Role.DATA, Role.TRAINING))
        if not has_data.any():
            raise ValueError("nr.reserved leaves no element that carries data in every slot")
        if (blind := has_data & ~has_dmrs).any():
            raise ValueError(
                f"nr.reserved covers all the DM-RS of block {self.first_block + blind.argmax()}, "
                "so its data could not be equalised"
            )
        return self

    @property
    def layer_count(self) -> int:
        return self.layers

    @property
    def transmissions(self) -> int:
        return len(self.redundancy)

    @property
    def roles_vary(self) -> bool:
        return any(entry.slots is not None for entry in self.reserved)

    @property
    def fft_size(self) -> int:
        return max(1 << int(self.grid_blocks * BLOCK_SUBCARRIERS / _FULLEST_FFT).bit_length(), 128)

    @property
    def sequence_origin(self) -> int:
        return (self.fft_size - self.grid_blocks * BLOCK_SUBCARRIERS) // 2

    @property
    def sample_rate_hz(self) -> int:
        return 15_000 * self.fft_size << self.numerology

    @property
    def carrier_width_hz(self) -> float:
        return 15_000 * self.grid_blocks * BLOCK_SUBCARRIERS << self.numerology

    @property
    def allocated_blocks(self) -> int:
        return self.blocks or self.grid_blocks - self.first_block

    @property
    def modulation(self) -> tuple[int, float]:
        """The bits in a point, and the code rate."""
        return mcs_rows(self.mcs_table)[self.mcs]

    @property
    def dmrs_symbols(self) -> tuple[int, ...]:
        later = next(row for end, row in _ADDITIONAL_DMRS.items() if self.first_symbol + self.symbols >= end)
        return (self.dmrs_first, *((), *later)[self.dmrs_additional])

    @property
    def ptrs_symbols(self) -> list[int]:
        chosen, due = [], self.first_symbol
        for symbol in range(self.first_symbol, self.first_symbol + self.symbols):
            if symbol == due or symbol in self.dmrs_symbols:
                chosen.append(symbol)
                due = symbol + self.ptrs_l
        return [symbol for symbol in chosen if symbol not in self.dmrs_symbols]

    @property
    def block_elements(self) -> int:
        """The elements of each resource block that count towards the transport block's size."""
        dmrs = BLOCK_SUBCARRIERS // 2 * self.cdm_groups * len(self.dmrs_symbols)
        return min(BLOCK_SUBCARRIERS * self.symbols - dmrs - self.overhead, 156)

    def link_keys(self) -> dict[str, Any]:
        return super().link_keys() | {
            "fft_size": self.fft_size,
            "cyclic_prefix": int(subframe_prefixes(self).min()),
            "qam": 1 << self.modulation[0],
            "frame_symbols": SLOT_SYMBOLS,
            "sample_rate_hz": self.sample_rate_hz,
        }

    def grid(self, frame: int, carrier_hz: float) -> Grid:
        return _slot(self, self.slot_of(frame), self.reserved_in(frame), carrier_hz)

    def common_grid(self, carrier_hz: float) -> Grid:
        return _common_slot(self, carrier_hz) if self.roles_vary else self.grid(0, carrier_hz)

    def reserved_in(self, frame: int) -> tuple[Reserved, ...]:
        """Return the entries of `reserved` that hold in a waveform's slot."""
        return tuple(x for x in self.reserved if x.applies(self.slot + frame, 10 << self.numerology))

    def from_frame(self, frame: int) -> Self:
        """Return the keys of a waveform that begins with a later slot, perhaps of a later radio frame."""
        period = math.lcm(10 << self.numerology, *(entry.period or 1 for entry in self.reserved))
        return self.model_copy(update={"slot": (self.slot + frame) % period})

    def version_of(self, frame: int) -> int:
        """Return the redundancy version of a waveform's slot."""
        return self.redundancy[frame % len(self.redundancy)]

    def slot_of(self, frame: int) -> int:
        """Return the number in the radio frame of a waveform's slot."""
        return (self.slot + frame) % (10 << self.numerology)


def subframe_prefixes(nr: Nr) -> IntArray:
    """Return the prefixes of one millisecond, (slots, 14). Each half of it starts with a longer one."""
    prefixes = np.full((2, 7 << nr.numerology), 144 * nr.fft_size // 2048)
    prefixes[:, 0] += (16 << nr.numerology) * nr.fft_size // 2048
    return prefixes.reshape(-1, SLOT_SYMBOLS)


def dmrs(nr: Nr, slot: int, symbol: int, subcarriers: IntArray) -> ComplexArray:
    """Return a symbol's DM-RS at unit power on even subcarriers, which count from the carrier's lowest."""
    seed = ((SLOT_SYMBOLS * slot + symbol + 1) * (2 * nr.n_id + 1) << 17) + 2 * nr.n_id + nr.n_scid
    signs = 1 - 2.0 * gold_sequence(seed % (1 << 31), nr.grid_blocks * BLOCK_SUBCARRIERS)
    places = subcarriers - nr.reference_block * BLOCK_SUBCARRIERS
    return (signs[places] + 1j * signs[places + 1]) * 0.5**0.5


@lru_cache(maxsize=32)
def slot_roles(nr: Nr, reserved: tuple[Reserved, ...]) -> IntArray:
    """Return the roles, (14, N), of a slot in which these entries hold."""
    blocks, bins = nr.allocated_blocks, _bins(nr)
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


def _bins(nr: Nr) -> IntArray:
    """Return the allocation's FFT bins, lowest frequency first."""
    lowest = (2 * nr.first_block - nr.grid_blocks) * BLOCK_SUBCARRIERS // 2
    return lowest + np.arange(nr.allocated_blocks * BLOCK_SUBCARRIERS)


@lru_cache(maxsize=32)
def _slot(nr: Nr, slot: int, reserved: tuple[Reserved, ...], carrier_hz: float) -> Grid:
    size, roles, comb = nr.fft_size, slot_roles(nr, reserved), _bins(nr)[::2]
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
def _common_slot(nr: Nr, carrier_hz: float) -> Grid:
    grid = _slot(nr, nr.slot_of(0), nr.reserved, carrier_hz)
    always = tuple(entry for entry in nr.reserved if entry.slots is None)
    allocated = read_only(slot_roles(nr, always).any(axis=0))
    return _CommonSlot(grid.roles, grid.prefixes, grid.values, grid.turns, allocated=allocated)
