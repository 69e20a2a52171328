"""The `nr` table."""

import math
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from derotate.common.section import later_key
from derotate.link.grid import Grid, Role
from derotate.link.standards.base import Standard
from derotate.link.standards.nr.reserved import Reserved
from derotate.link.standards.nr.slot import (
    BLOCK_SUBCARRIERS,
    SLOT_SYMBOLS,
    allocated_bins,
    common_slot,
    slot_grid,
    slot_roles,
    subframe_prefixes,
)
from derotate.link.standards.nr.tables import mcs_rows

_FULLEST_FFT = 0.85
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

    @field_validator("channel", mode="before")
    @classmethod
    def _take_capitals(cls, name: Any) -> Any:
        return name.lower() if isinstance(name, str) else name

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
        blocks = slot_roles(self, self.reserved)[:, allocated_bins(self)].reshape(
            SLOT_SYMBOLS, -1, BLOCK_SUBCARRIERS
        )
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
        return slot_grid(self, self.slot_of(frame), self.reserved_in(frame), carrier_hz)

    def common_grid(self, carrier_hz: float) -> Grid:
        return common_slot(self, carrier_hz) if self.roles_vary else self.grid(0, carrier_hz)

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
