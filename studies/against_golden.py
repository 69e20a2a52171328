"""`verify`'s own stimulus, and how far a model's output is from golden's."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.receivers.refine.plan import design_ebn0_db
from derotate.link.batch import Batch, Reception, along_subcarriers
from derotate.link.transmission import transmit
from derotate.studies.corners import gives_soft_bits
from derotate.studies.models import check_model, check_symbols, make_receiver
from derotate.studies.recorded.score import EVM_FLOOR_DB, RecordedScore, packet_evm

DEFAULT_SYMBOLS = 100
MAX_SAMPLES = 1 << 24
# Half of `verify`'s usual limit, which leaves the rest to other seeds and lengths.
_UNREMARKABLE_LOSS_DB = 0.5

Score = Callable[[Reception], tuple[float, float]]


def generated_stimulus(
    design: Design, symbols: int | None, ebn0_db: float | None, rng: np.random.Generator
) -> tuple[Batch, ComplexArray]:
    """Return a batch and the symbols that were sent. Unless given, Eb/N0 is the design's operating point."""
    check_symbols(design, symbols, MAX_SAMPLES)
    count = symbols or DEFAULT_SYMBOLS
    if ebn0_db is not None and not -100 <= ebn0_db <= 300:
        raise InputError(f"--ebn0 {ebn0_db}: must be from -100 to 300 dB.")
    design.check_runnable()
    count += -count % design.link.frame_length * gives_soft_bits(design)
    sent = transmit(design, count, rng)
    level = design_ebn0_db(design, design.link.qam) if ebn0_db is None else ebn0_db
    return sent.batch(level, design.sees_phase_noise)[:count], sent.symbols[:count]


def data_mask(design: Design, batch: Batch) -> BoolArray:
    """Return the elements that are scored, (M, N)."""
    shape = batch.samples.shape[:2]
    mask = np.broadcast_to(design.link.active_mask & ~batch.known_mask, shape)
    if gives_soft_bits(design):
        grids = batch.grids or [design.link.grid] * (len(batch) // design.link.frame_length)
        mask = np.concatenate([grid.data_mask for grid in grids])
    return mask if mask.any() else np.broadcast_to(design.link.active_mask, shape)


def scorer(
    design: Design,
    batch: Batch,
    sent: ComplexArray | None,
    golden: Reception,
    packets: Sequence[slice] = (slice(None),),
) -> Score:
    """Return a function that gives a reception's EVM and its loss against golden, in dB; NaN if it is short.

    Both are means over `packets`. Without `sent` the batch is a recording, which has packets of its own.
    """
    weights = golden.weights * along_subcarriers(data_mask(design, batch), golden.symbols)
    recorded = RecordedScore(design.link, batch, golden) if sent is None else None

    def score(reception: Reception) -> tuple[float, float]:
        if reception.symbols.shape != golden.symbols.shape or not weights.any():
            return math.nan, math.nan
        if recorded:
            return float(_decibels(recorded.evm(reception)).mean()), float(
                recorded.losses_db(reception).mean()
            )
        assert sent is not None
        ours, theirs = (_decibels(packet_evm(one, sent, weights, packets)) for one in (reception, golden))
        return float(ours.mean()), float(np.mean(ours - np.maximum(theirs, EVM_FLOOR_DB)))

    return score


def _decibels(powers: FloatArray) -> FloatArray:
    return 10 * np.log10(np.maximum(powers, 1e-20))


def with_accepted_loss(design: Design) -> Design:
    """Return a tuned design that says what it loses on the stimulus, which it was not tuned for."""
    try:
        check_model(design, "rtl")
    except InputError:
        return design
    batch, sent = generated_stimulus(design, None, None, np.random.default_rng(0))
    golden, fixed = (make_receiver(design, model)(batch) for model in ("golden", "fixed"))
    _, loss_db = scorer(design, batch, sent, golden)(fixed)
    accepted = round(loss_db, 2) if loss_db > _UNREMARKABLE_LOSS_DB else None
    hardware = design.hardware.model_copy(update={"accepted_evm_loss_db": accepted})
    return design.model_copy(update={"hardware": hardware})
