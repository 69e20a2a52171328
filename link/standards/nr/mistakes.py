"""The keys under which a slot's DM-RS would fit, where it does not fit the given ones."""

from itertools import product

import numpy as np

from derotate.common.arrays import ComplexArray, IntArray
from derotate.link.grid import Role
from derotate.link.standards.coherence import CERTAIN, Coherence, smoothness
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.nr.slot import (
    BLOCK_SUBCARRIERS,
    SLOT_SYMBOLS,
    dmrs,
    slot_roles,
    subframe_prefixes,
)

_IDENTITIES = 1024
# Enough to tell sequences apart wherever the slot could be decoded, and few enough to try thousands.
_ENOUGH_TONES = 200


def wrong_dmrs_symbols(nr: Nr, frame: int, spectra: ComplexArray) -> str | None:
    """Return a sentence if the DM-RS plainly lies in other symbols than the keys say."""
    slot, tones = nr.slot_of(frame), _dmrs_tones(nr, frame)
    fits = [_fit(nr, slot, (symbol,), tones, spectra) for symbol in range(SLOT_SYMBOLS)]
    best = max(fits, key=lambda fit: fit.size)
    found = [symbol for symbol, fit in enumerate(fits) if fit.size > 0.6 * best.size]
    lacking = any(fits[symbol].size + 0.9 * best.uncertainty < best.size / 1.2 for symbol in nr.dmrs_symbols)
    extra = any(fit.evidence > CERTAIN for symbol, fit in enumerate(fits) if symbol not in nr.dmrs_symbols)
    if best.evidence < CERTAIN or not (lacking or extra) or tuple(found) == nr.dmrs_symbols:
        return None
    return (
        f"its DM-RS lies in symbols {found}, and the keys put it in {list(nr.dmrs_symbols)}: check "
        "nr.dmrs_first, nr.dmrs_additional, nr.first_symbol and nr.symbols"
    )


def wrong_sequence(nr: Nr, frame: int, spectra: ComplexArray) -> str | None:
    """Return the slot's number, or else the identity, whose DM-RS a slot holds."""
    slots, tones = 10 << nr.numerology, _dmrs_tones(nr, frame)
    symbols = nr.dmrs_symbols[: -(-_ENOUGH_TONES // max(len(tones), 1))]
    for slot in range(slots):
        if _fit(nr, slot, symbols, tones, spectra).evidence > CERTAIN:
            return f"its DM-RS is that of slot {slot}: set nr.slot = {(slot - frame) % slots}, not {nr.slot}"
    for n_scid, n_id in product((nr.n_scid, 1 - nr.n_scid), range(_IDENTITIES)):
        other = nr.model_copy(update={"n_id": n_id, "n_scid": n_scid})
        if _fit(other, nr.slot_of(frame), symbols, tones, spectra).evidence > CERTAIN:
            keys = [key for key in ("n_id", "n_scid") if getattr(other, key) != getattr(nr, key)]
            return "its DM-RS is that of " + " and ".join(
                f"nr.{key} = {getattr(other, key)}, not {getattr(nr, key)}" for key in keys
            )
    for block in range(nr.first_block + 1):
        other = nr.model_copy(update={"reference_block": block})
        if _fit(other, nr.slot_of(frame), symbols, tones, spectra).evidence > CERTAIN:
            return f"its DM-RS is counted from block {block}: set nr.reference_block = {block}"
    return None


def other_numerology(nr: Nr, frame: int, late: int) -> str:
    """Return a clause on the numerology whose first prefix is about `late` samples longer, or nothing."""

    def first_prefix(numerology: int) -> int:
        prefixes = subframe_prefixes(nr.model_copy(update={"numerology": numerology}))
        return int(prefixes[nr.slot_of(frame) % len(prefixes), 0])

    misses = [abs(first_prefix(other) - first_prefix(nr.numerology) - late) for other in range(7)]
    if min(misses) > max(nr.fft_size // 128, 1) or min(misses) == misses[nr.numerology]:
        return ""
    return f", or the numerology: the prefixes of nr.numerology = {np.argmin(misses)} would explain it"


def _dmrs_tones(nr: Nr, frame: int) -> IntArray:
    """Return the subcarriers, counted from the carrier's lowest, that hold DM-RS in each of its symbols."""
    carrier = np.arange(nr.grid_blocks * BLOCK_SUBCARRIERS)
    roles = slot_roles(nr, nr.reserved_in(frame))[list(nr.dmrs_symbols)][:, carrier - len(carrier) // 2]
    return carrier[(roles == Role.TRAINING).all(axis=0)]


def _fit(nr: Nr, slot: int, symbols: tuple[int, ...], tones: IntArray, spectra: ComplexArray) -> Coherence:
    bins = tones - nr.grid_blocks * BLOCK_SUBCARRIERS // 2
    ratios = [spectra[row, bins] * dmrs(nr, slot, row, tones).conj() for row in symbols]
    return smoothness(np.array(ratios), nr.layers)
