"""The `impairments` table: the radio's own faults, and other signals in and beside the band."""

from typing import Annotated

import numpy as np
from pydantic import Field

from derotate.common.arrays import BoolArray, IntArray
from derotate.common.section import Section
from derotate.link.grid import Role
from derotate.link.keys import Link
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.nr.slot import BLOCK_SUBCARRIERS

SSB_BLOCKS, SSB_SYMBOLS = 20, 4
# 100 MHz between NR carriers that fill 95 MHz.
_USUAL_GUARD = 0.05

_Level = Annotated[float | None, Field(ge=-200, le=60)]


class Impairments(Section):
    """Each is absent unless set."""

    tx_evm_db: _Level = None
    """The transmitter's EVM: Gaussian noise on the elements that it sends."""
    iq_gain_db: float = Field(0.0, ge=-20, le=20)
    """The receiver's I/Q imbalance: the gain of I over that of Q."""
    iq_phase_deg: float = Field(0.0, ge=-45, le=45)
    """The receiver's I/Q imbalance: the error of its right angle."""
    dc_db: _Level = None
    """The power of the receiver's DC offset, over the signal's whole power."""
    adc_bits: int | None = Field(None, ge=2, le=24)
    """The ADC's bits for each of I and Q."""
    adc_back_off_db: float = Field(12.0, ge=-20, le=100)
    """How far the AGC holds each frame's rms in I and Q below the ADC's full scale."""
    other_users_db: _Level = None
    """With `[nr]`: another sender fills the carrier's other elements, each with this power over ours."""
    ssb_db: _Level = None
    """With `[nr]`: our sender puts an SSB in each slot that leaves room, this much above our data."""
    ssb_first_block: int = Field(0, ge=0, le=255)
    """The lowest of the SSB's 20 resource blocks."""
    ssb_first_symbol: int = Field(4, ge=0, le=10)
    """The first of the SSB's 4 symbols."""
    adjacent_db: _Level = None
    """An unsynchronised channel above the carrier has this power density over ours."""
    adjacent_guard_hz: float | None = Field(None, ge=0, le=1e12)
    """The gap between the carrier and the adjacent channel. Unless set, 5 % of the carrier's width."""

    def check(self, link: Link) -> None:
        """Raise `ValueError` if the link has no room for one of the other signals."""
        for key in ("other_users_db", "ssb_db"):
            if getattr(self, key) is not None and not isinstance(link.standard, Nr):
                raise ValueError(f"impairments.{key} needs [nr]. Other links have impairments.adjacent_db")
        if self.ssb_db is not None:
            self._check_ssb(link)
        if self.other_users_db is not None and not self.others_mask(link, 0).any():
            raise ValueError(
                "impairments.other_users_db is set, and our allocation fills the carrier. Lower nr.blocks"
            )
        if self.adjacent_db is not None and (edge := self.adjacent_edge(link)) >= 0.5:
            raise ValueError(
                f"impairments.adjacent_db: that channel would begin at {edge * link.sample_rate_hz:.4g} Hz, "
                f"and the sampled band ends at {link.sample_rate_hz / 2:.4g}. Lower "
                "impairments.adjacent_guard_hz" + ("" if link.standard else ", or narrow link.active")
            )

    def _check_ssb(self, link: Link) -> None:
        block, symbol, blocks = (
            self.ssb_first_block,
            self.ssb_first_symbol,
            len(_carrier(link)) // BLOCK_SUBCARRIERS,
        )
        place = (
            f"blocks {block} to {block + SSB_BLOCKS - 1} in symbols {symbol} to {symbol + SSB_SYMBOLS - 1}"
        )
        if block + SSB_BLOCKS > blocks:
            raise ValueError(
                f"impairments.ssb_first_block: the SSB takes {place}, and nr.grid_blocks is {blocks}"
            )
        if link.grid.roles[self.ssb_mask(link)].any():
            raise ValueError(
                f"impairments.ssb_db: the SSB takes {place}, where our allocation sends too. Put them in "
                "nr.reserved, or move impairments.ssb_first_block or nr.first_block"
            )

    def ssb_mask(self, link: Link, frame: int | None = None) -> BoolArray:
        """Return the SSB's elements, (S, N). In a `frame` that does not reserve them there are none."""
        mask = np.zeros(link.grid.roles.shape, dtype=bool)
        if self.ssb_db is not None:
            bins = _carrier(link)[self.ssb_first_block * BLOCK_SUBCARRIERS :][
                : SSB_BLOCKS * BLOCK_SUBCARRIERS
            ]
            mask[self.ssb_first_symbol : self.ssb_first_symbol + SSB_SYMBOLS, bins] = True
        return mask & (frame is None or not link.grid_of(frame).roles[mask].any())

    def others_mask(self, link: Link, frame: int) -> BoolArray:
        """Return the other users' elements in a slot, (S, N): all that are free, but between our DM-RS."""
        grid = link.grid_of(frame)
        free = np.zeros(grid.roles.shape, dtype=bool)
        free[:, _carrier(link)] = True
        beside_training = np.roll(grid.roles == Role.TRAINING, 1, axis=1)
        if getattr(link.standard, "cdm_groups", 1) > 1:
            free &= ~beside_training
        return free & (grid.roles == Role.EMPTY) & ~self.ssb_mask(link, frame)

    def adjacent_edge(self, link: Link) -> float:
        """Return where the adjacent channel begins, as a share of the sample rate."""
        carrier = _carrier(link)
        usual = _USUAL_GUARD * (carrier[-1] + 1 - carrier[0]) / link.fft_size
        guard = usual if self.adjacent_guard_hz is None else self.adjacent_guard_hz / link.sample_rate_hz
        return float((carrier[-1] + 0.5) / link.fft_size + guard)


def _carrier(link: Link) -> IntArray:
    """Return the carrier's subcarriers, lowest first; -1 is the one below DC."""
    if isinstance(link.standard, Nr):
        count = link.standard.grid_blocks * BLOCK_SUBCARRIERS
        return np.arange(count) - count // 2
    return np.flatnonzero(np.fft.fftshift(link.active_mask)) - link.fft_size // 2
