"""The blocks, symbols, CDM groups and PT-RS that a slot shows, where they are not those of the keys.

Other users may lie beside the allocation, and those of one cell share its DM-RS sequence. So what the keys
claim and the slot lacks is a mistake, while what goes on beyond them is only a suspicion.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.link.grid import Role
from derotate.link.ofdm import phasor, power
from derotate.link.standards.coherence import CERTAIN, LIKELY, smoothness
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.nr.slot import BLOCK_SUBCARRIERS, SLOT_SYMBOLS, dmrs, slot_roles

# QPSK data copies a reference by chance once in four times, so no element can say more than this.
_MOST_COHERENCE, _MOST_QAM_COHERENCE = 0.75, 0.88
# A whole symbol of PT-RS passes this from eight tones up, and data once in 8000 times.
_PTRS_EVIDENCE = 9
_DEVIATIONS = 5


class SlotView:
    """A slot's spectra, (S, N), seen through the DM-RS sequence of the keys."""

    def __init__(self, nr: Nr, frame: int, spectra: ComplexArray) -> None:
        carrier = np.arange(nr.grid_blocks * BLOCK_SUBCARRIERS)
        self.nr, self._reserved, self._bins = nr, nr.reserved_in(frame), carrier - len(carrier) // 2
        self.roles, self.values = self.roles_with({}), spectra[:, self._bins]
        self.blocks = range(nr.first_block, nr.first_block + nr.allocated_blocks)
        self.symbols = range(nr.first_symbol, nr.first_symbol + nr.symbols)
        self.tones = carrier[self.blocks.start * BLOCK_SUBCARRIERS : self.blocks.stop * BLOCK_SUBCARRIERS]
        self.rows = list(nr.dmrs_symbols)
        self.sequence = np.array([dmrs(nr, nr.slot_of(frame), row, carrier[::2]) for row in self.rows])
        self._ratios = self.values[self.rows, ::2] * self.sequence.conj()
        ratios = self._ratios[:, :: nr.layers]
        own = self.roles[self.rows, :: 2 * nr.layers] == Role.TRAINING
        self.fit = smoothness(ratios[own])
        turn = (self.fit if self.fit.evidence > LIKELY else smoothness(ratios)).mean
        self.channel = ratios * phasor(np.angle(turn) * np.arange(ratios.shape[1]))
        """On each DM-RS symbol's tones, less the mean delay. With two layers, their sum on half of them."""
        self.block_tones = BLOCK_SUBCARRIERS // 2 // nr.layers
        steps = power(np.diff(self.channel))[own[:, 1:] & own[:, :-1]]
        total = float(power(ratios[own]).mean())
        self.noise = max(float(steps.mean()) / 2, 1e-4 * total, 1e-300)
        """On each element, with ICI."""
        self.signal = max(total - self.noise, 0.0)
        """The power of the allocation's DM-RS."""

    def roles_with(self, keys: dict[str, int]) -> IntArray:
        """Return the roles, (14, subcarriers), that the slot would have with other keys."""
        return slot_roles(self.nr.model_copy(update=keys), self._reserved)[:, self._bins]

    def block_evidence(self) -> FloatArray:
        """Return the DM-RS's evidence in each block of the carrier. Chance gives 1 for each DM-RS symbol."""
        blocks = self.channel.reshape(len(self.rows), -1, self.block_tones)
        return _evidence(blocks, np.ones(self.block_tones, complex)).sum(axis=0)

    def ptrs_evidence(self, tones: IntArray) -> FloatArray:
        """Return the evidence of PT-RS on `tones` in each symbol, through the nearest DM-RS's channel."""
        nearest = np.abs(np.subtract.outer(np.arange(SLOT_SYMBOLS), self.rows)).argmin(axis=1)
        most = _MOST_COHERENCE if self.nr.modulation[0] == 2 else _MOST_QAM_COHERENCE
        # PT-RS is on the first layer alone, and the second cancels in each pair of tones.
        channel = self._ratios[:, tones // 2] + self._ratios[:, tones // 2 ^ self.nr.layers - 1]
        return _evidence(self.values[:, tones], channel[nearest] * self.sequence[0, tones // 2], most)


def wrong_allocation(slot: SlotView) -> str | None:
    """Return the keys that claim what the slot plainly lacks, or that miss its own PT-RS."""
    if cause := _blocks_lacking(slot) or _empty_groups(slot) or _symbols_lacking(slot, by_ptrs=False):
        return cause
    # The allocation's width and lowest block place the PT-RS too.
    if cause := _other_ptrs(slot):
        return _more_blocks(slot) or cause
    return _symbols_lacking(slot, by_ptrs=True)


def larger_allocation(slot: SlotView) -> str | None:
    """Return the keys that are wrong, unless what goes on beyond them is another user's."""
    return _more_blocks(slot) or _more_symbols(slot) or _filled_groups(slot)


def other_blocks(slot: SlotView) -> str | None:
    """Return where the DM-RS lies, if that is wholly outside the allocation."""
    found = _dmrs_blocks(slot)
    if not found or set(found) & set(slot.blocks):
        return None
    return (
        f"the allocation holds no DM-RS, and blocks {found.start} to {found[-1]} do. Unless the slot is "
        f"another user's, set {_block_keys(found)}"
    )


def _evidence(received: ComplexArray, expected: ComplexArray, most: float = _MOST_COHERENCE) -> FloatArray:
    """Return the log-likelihood of a gain between the rows against none, which is 1 ± 1 by chance."""
    energies = power(received).sum(axis=-1) * power(expected).sum(axis=-1)
    coherence = power(np.vecdot(expected, received)) / np.maximum(energies, 1e-300)
    return -(received.shape[-1] - 1) * np.log(1 - np.minimum(coherence, most))


def _beyond_chance(evidence: FloatArray, terms: int) -> float:
    """Return how unlikely by chance a sum of `terms` for each item is, as evidence: Chernoff's bound."""
    count = terms * len(evidence)
    mean = max(float(evidence.sum()) / max(count, 1), 1)
    return float(count * (mean - 1 - np.log(mean)))


def _dmrs_blocks(slot: SlotView) -> range:
    """Return the run of blocks with the most evidence of DM-RS, or none if chance could give it."""
    evidence, terms = slot.block_evidence(), len(slot.rows)
    sums = np.r_[0, np.cumsum(evidence - 2.5 * terms - 1)]
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    start = int(sums[: stop + 1].argmin())
    return range(start, stop if _beyond_chance(evidence[start:stop], terms) > LIKELY + 4 else start)


def _is_edge(slot: SlotView, block: int, inside: range) -> bool:
    """Whether the channel jumps where `block` begins, by far more than it moves `inside`. Fading does not."""
    sums = np.pad(slot.channel.cumsum(axis=1), ((0, 0), (1, 0)))
    edge, first, last = (slot.block_tones * place for place in (block, inside.start, inside.stop))
    for width in (1, 3, 6, 12):
        if (freedom := (last - first) / width - 1) < 4 or not width <= edge < sums.shape[1] - width:
            break
        places = np.r_[edge, first + width : last - width + 1]
        steps = power(sums[:, places + width] - 2 * sums[:, places] + sums[:, places - width]).sum(axis=0)
        # The ratio has an F distribution, whose tail this inverts.
        if steps[0] > steps[1:].mean() * freedom * np.expm1(LIKELY / freedom):
            return True
    return False


def _block_keys(blocks: range) -> str:
    return f"nr.first_block = {blocks.start} and nr.blocks = {len(blocks)}"


def _blocks_lacking(slot: SlotView) -> str | None:
    given, found = slot.blocks, _dmrs_blocks(slot)
    both = range(max(given.start, found.start), min(given.stop, found.stop))
    ends = [end for end in (both.start, both.stop) if both and given.start < end < given.stop]
    if not any(_is_edge(slot, end, both) for end in ends):
        return None
    return (
        f"its DM-RS lies in blocks {found.start} to {found[-1]}, and the keys put it in {given.start} to "
        f"{given[-1]}. If all of those are this user's, set {_block_keys(found)}"
    )


def _more_blocks(slot: SlotView) -> str | None:
    given, found, evidence = slot.blocks, _dmrs_blocks(slot), slot.block_evidence()
    start, stop = given.start, given.stop
    # One block's evidence is at most 6.9 for each DM-RS symbol, and chance seldom gives 6.
    least = 3 + 3 * len(slot.rows)
    if found.start < start < found.stop and evidence[start - 1] > least and not _is_edge(slot, start, given):
        start = found.start
    if found.start < stop < found.stop and evidence[stop] > least and not _is_edge(slot, stop, given):
        stop = found.stop
    if range(start, stop) == given:
        return None
    return (
        f"the same DM-RS and channel go on over blocks {start} to {stop - 1}. Unless another user has the "
        f"rest, set {_block_keys(range(start, stop))}"
    )


def _is_empty(slot: SlotView, powers: FloatArray, beside: FloatArray) -> bool:
    """Whether elements hold noise alone, by their `powers` and those of full elements `beside` them."""
    drop, level = beside - powers, beside.mean() - slot.noise
    return bool(
        drop.size
        and level > slot.signal / 8
        and drop.mean() > max(0.8 * level, _DEVIATIONS * drop.std() / drop.size**0.5)
    )


def _is_alike(slot: SlotView, values: ComplexArray, beside: ComplexArray) -> bool:
    """Whether elements have the power and the spread of amplitudes of the data on the same subcarriers."""
    channel = power(slot.values[slot.rows][:, slot.tones // 2 * 2]).mean(axis=0)
    levels = [power(each).sum() for each in (values, beside)]
    spreads = [
        power(power(each) - channel * power(each).sum() / channel.sum()).sum() for each in (values, beside)
    ]
    return bool(0.7 * levels[1] < levels[0] < 1.4 * levels[1] and spreads[0] > 0.4 * spreads[1])


def _other_group(slot: SlotView) -> tuple[ComplexArray, bool]:
    """Return what lies between the DM-RS, and whether that is the DM-RS of further ports."""
    between = slot.values[slot.rows][:, slot.tones[1::2]]
    ratios = between * slot.sequence[:, slot.tones[::2] // 2].conj()
    return between, smoothness(ratios, layers=2).evidence > LIKELY


def _empty_groups(slot: SlotView) -> str | None:
    if slot.nr.cdm_groups == 2:
        return None
    between, holds_dmrs = _other_group(slot)
    data = slot.roles[slot.rows][:, slot.tones[1::2]] == Role.DATA
    beside = slot.values[slot.rows][:, slot.tones[::2]]
    if holds_dmrs or _is_empty(slot, power(between[data]), power(beside[data])):
        return "the subcarriers between its DM-RS hold no data: set nr.cdm_groups = 2"
    return None


def _filled_groups(slot: SlotView) -> str | None:
    between, holds_dmrs = _other_group(slot)
    if slot.nr.cdm_groups == 1 or holds_dmrs or power(between).mean() < slot.noise + slot.signal / 2:
        return None
    return "the subcarriers between its DM-RS are in use. Unless another user has them, set nr.cdm_groups = 1"


def _symbol_keys(start: int, stop: int) -> str:
    return f"nr.first_symbol = {start} and nr.symbols = {stop - start}"


def _symbols_lacking(slot: SlotView, by_ptrs: bool) -> str | None:
    """Going outwards from the DM-RS, seek a symbol from which on all are empty, or all lack their PT-RS."""
    piloted = slot.roles == Role.PILOT
    evidence = slot.ptrs_evidence(np.flatnonzero(piloted.any(axis=0))) if piloted.any() else None
    powers = power(slot.values)

    def lacks(row: int, inner: int) -> bool:
        used = (slot.roles[[row, inner]] != Role.EMPTY).all(axis=0)
        if _is_empty(slot, powers[row, used], powers[inner, used]):
            return True
        if evidence is None or not by_ptrs or not piloted[row].any():
            return False
        inward = np.arange(inner, SLOT_SYMBOLS) if row < inner else np.arange(inner, -1, -1)
        if not len(others := evidence[inward[piloted[inward].any(axis=1)]][:4]):
            return False
        # Noise scatters the root of the evidence by 0.7, unless there is so little that all reach the limit.
        least = 1.3 if len(others) > 2 and others.min() > 0.95 * others.max() else 2.8
        return bool(others.min() > _PTRS_EVIDENCE and others.min() ** 0.5 > evidence[row] ** 0.5 + least)

    def last_kept(rows: range) -> int:
        ends = (
            place for place, row in enumerate(rows) if all(lacks(each, row) for each in rows[place + 1 :])
        )
        return rows[next(ends)]

    start = last_kept(range(slot.rows[0], slot.symbols.start - 1, -1))
    stop = last_kept(range(slot.rows[-1], slot.symbols.stop)) + 1
    if range(start, stop) == slot.symbols:
        return None
    return f"its signal fills only symbols {start} to {stop - 1}: set {_symbol_keys(start, stop)}"


def _more_symbols(slot: SlotView) -> str | None:
    piloted = slot.roles == Role.PILOT
    evidence = slot.ptrs_evidence(tones := np.flatnonzero(piloted.any(axis=0))) if piloted.any() else None
    data_rows = [row for row in slot.symbols if row not in slot.rows]

    def goes_on(row: int) -> bool:
        if not 0 <= row < SLOT_SYMBOLS or not data_rows:
            return False
        inner = min(data_rows, key=lambda each: abs(each - row))
        if evidence is not None and slot.nr.ptrs_l == 1 and len(tones) > 3:
            if evidence[row] < evidence[inner] / 2:
                return False
            if evidence[row] > _PTRS_EVIDENCE:
                return True
        return _is_alike(slot, slot.values[row, slot.tones], slot.values[inner, slot.tones])

    start, stop = slot.symbols.start, slot.symbols.stop
    while goes_on(start - 1):
        start -= 1
    while goes_on(stop):
        stop += 1
    if range(start, stop) == slot.symbols:
        return None
    return (
        f"a signal like its own fills symbols {start} to {stop - 1}. Unless another user has the rest, set "
        f"{_symbol_keys(start, stop)}"
    )


def _ptrs_keys(nr: Nr) -> Iterator[dict[str, int]]:
    """Yield the keys of every PT-RS pattern. Those that share more with the given keys come first."""
    rntis, firsts = (nr.rnti + step for step in range(4)), (nr.first_symbol, *range(nr.dmrs_first + 1))
    for rnti, first, k, spacing, offset in product(rntis, firsts, (2, 4), (1, 2, 4), range(4)):
        span = {"first_symbol": first, "symbols": nr.first_symbol + nr.symbols - first}
        if spacing > 1 or first == nr.first_symbol:
            yield {"ptrs_k": k, "ptrs_l": spacing, "ptrs_offset": offset, "rnti": rnti} | span


def _other_ptrs(slot: SlotView) -> str | None:
    """Score each pattern by its evidence, less a part of what the DM-RS's SNR leads one to expect."""
    nr, snr = slot.nr, slot.signal / slot.noise
    coherence = min(snr / (snr + 1) * snr / (snr + nr.cdm_groups), _MOST_COHERENCE)
    cost = -0.35 * np.log(1 - coherence)
    # The less noise there is, the less it can excuse PT-RS that is not seen.
    absence = float(np.clip(np.log1p(snr / 4), 1, 4))
    gains: dict[bytes, FloatArray] = {}

    def score(keys: dict[str, int]) -> float:
        piloted = slot.roles_with(keys) == Role.PILOT
        if len(tones := np.flatnonzero(piloted.any(axis=0))) < 2:
            return 0.0
        if tones.tobytes() not in gains:
            gain = slot.ptrs_evidence(tones) - 1 - cost * (len(tones) - 1)
            gains[tones.tobytes()] = np.where(gain < 0, gain * absence, gain)
        return float(gains[tones.tobytes()][piloted.sum(axis=1) > len(tones) / 2].sum())

    best = max(_ptrs_keys(nr), key=score)
    if score(best) < CERTAIN:
        is_absent = score({}) < -LIKELY
        return (
            "its DM-RS fits and the PT-RS does not: set nr.ptrs_k = 0 if it has none" if is_absent else None
        )
    if score(best) - score({}) < LIKELY:
        return None
    wrong = [
        f"nr.{key} = {value}" for key, value in best.items() if value != getattr(nr, key) and key != "rnti"
    ]
    advice = ["set " + " and ".join(wrong)] * bool(wrong) + ["check nr.rnti"] * (best["rnti"] != nr.rnti)
    return f"its DM-RS fits and the PT-RS does not: {', and '.join(advice)}"
