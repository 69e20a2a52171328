"""What is said of a user's file where its references, its arrays and the design do not belong together."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from derotate.design.schema import Design
from derotate.golden.blocks.demapper import ordered_soft_bits
from derotate.golden.receivers.chain.plan import Chain
from derotate.link.batch import Batch, Receiver
from derotate.link.codes import frame_code
from derotate.link.codes.standard import StandardCode
from derotate.link.element_files import Elements
from derotate.link.element_fit import elements_misfit
from derotate.link.ofdm import inverse_channel, power, to_subcarriers
from derotate.link.pilot_fit import misfit, pilot_evm_db
from derotate.link.standards.coherence import LIKELY, Coherence, training_fit
from derotate.link.sync_fit import opening
from derotate.link.waveform import Piece
from derotate.link.waveform_fit import StartOf, waveform_misfit, wrong_keys

_MOST_LISTED = 10


@dataclass
class Findings:
    """Judges a file as its batches go by, and warns."""

    path: Path
    design: Design
    receiver: Receiver
    """Shows whether a block's CRC holds, and whether a correction helps."""
    pilot_evm_db: float | None = None
    misfit: str | None = None
    checks_arrays: bool = field(default=True, init=False)
    """False where samples and channel are not the user's own, but made from equalised symbols."""
    _best: Coherence = field(default=Coherence(0, 0), init=False)
    _silent: list[int] = field(default_factory=list, init=False)

    def judge_symbols(self, batch: Batch) -> None:
        """Judge symbols that the user has cut out."""
        link = self.design.link
        first, cause = batch[: link.frame_length], None
        if len(first) == link.frame_length:
            cause = wrong_keys(link, 0, to_subcarriers(_one_antenna(first).samples))
        self.judge_arrays(batch, None if cause and self._decodes(0, first) else cause)

    def judge_arrays(self, batch: Batch, cause: str | None = None) -> None:
        """Warn of the `cause` that the references gave, or else of arrays that do not fit each other."""
        batch = _one_antenna(batch)
        evm_db = self.pilot_evm_db = pilot_evm_db(batch) if self.design.channel.known else None
        if cause:
            self._warn("the references do not fit. Likely cause: ", cause)
        elif self.checks_arrays and (cause := misfit(self.design.link, batch, evm_db)):
            evm = "" if evm_db is None else f"the pilots do not fit (EVM {evm_db:+.1f} dB). Likely cause: "
            self._warn(evm, cause)

    def judge_piece(self, piece: Piece, batch: Batch, start_of: StartOf) -> None:
        """Judge whole frames of a standard's waveform."""
        link = self.design.link
        # A given channel holds the timing, and only the full receiver takes a part of a long frame.
        takes_opening = Chain.of(self.design).demaps or len(opening(link.grid)) == link.frame_length
        can_try = takes_opening and link.antennas == 1 and not self.design.channel.known
        receiver = self.receiver if can_try else None

        def cause_of(frame: int, decoded: bool) -> str | None:
            first = sum(link.grid_of(each).samples for each in range(piece.frames.start, frame))
            samples = piece.samples[first:].reshape(-1, link.antennas)
            samples = samples[:, power(samples).sum(axis=0).argmax()]
            return waveform_misfit(link, frame, samples, receiver, decoded=decoded, start_of=start_of)

        self._judge_frames(piece.frames, batch, cause_of)

    def judge_elements(self, elements: Elements, frames: range, batch: Batch) -> None:
        """Judge whole frames of a standard's resource elements."""
        link, self.checks_arrays = self.design.link, elements.weights is None
        self._judge_frames(
            frames, batch, lambda frame, ok: None if ok else elements_misfit(link, frame, elements)
        )

    def _judge_frames(self, frames: range, batch: Batch, cause_of: Callable[[int, bool], str | None]) -> None:
        """Judge the first frame, and the first that holds references. Note the silent ones."""
        link, samples = self.design.link, _one_antenna(batch).samples
        for index, frame in enumerate(frames):
            grid, rows = (
                link.grid_of(frame),
                slice(index * link.frame_length, (index + 1) * link.frame_length),
            )
            fit = training_fit(grid, to_subcarriers(samples[rows][: np.flatnonzero(grid.trains)[-1] + 1]))
            if not frame or self._best.evidence < LIKELY < fit.evidence:
                if (cause := cause_of(frame, False)) and self._decodes(frame, batch[rows]):
                    cause = cause_of(frame, True)
                if cause or not frame:
                    self.judge_arrays(batch, cause)
            elif not samples[rows].any() or fit.is_absent_beside(self._best):
                self._silent.append(frame)
                self.misfit = self.misfit or self._silence()
            self._best = max(self._best, fit, key=lambda each: each.evidence)

    def finish(self) -> None:
        """Warn of the later frames that held no references."""
        if self._silent:
            warnings.warn(f"{self.path}: {self._silence()}.", stacklevel=2)

    def _silence(self) -> str:
        standard, later = self.design.link.standard, self._silent
        assert standard is not None
        unit, unlisted = standard.frame_name + "s" * (len(later) > 1), len(later[_MOST_LISTED:])
        listed = ", ".join(map(str, later[:_MOST_LISTED])) + f" and {unlisted} more" * bool(unlisted)
        return f"there are no references in {unit} {listed}, counted from 0. The soft bits there mean nothing"

    def _decodes(self, frame: int, batch: Batch) -> bool:
        """Whether the CRC of one NR slot holds, which proves the keys."""
        link = self.design.link
        if not self.design.nr or not isinstance(code := frame_code(link, frame), StandardCode):
            return False
        soft_bits = ordered_soft_bits(link, batch, self.receiver(batch))
        return bool(code.decode_soft_bits(soft_bits[None]).crc_ok[0])

    def _warn(self, finding: str, cause: str) -> None:
        self.misfit = cause
        warnings.warn(f"{self.path}: {finding}{cause}.", stacklevel=2)


def _one_antenna(batch: Batch) -> Batch:
    """Return what the strongest antenna receives, as if the first layer had sent all the known values."""
    if batch.samples.ndim == 2:
        return batch
    antenna = power(batch.samples).sum(axis=(0, 1)).argmax()
    gains, known = batch.channel[:, :, antenna], np.atleast_3d(batch.known)
    others = (gains[..., 1:] * known[..., 1:]).sum(axis=2) * inverse_channel(known[..., 0])
    return replace(
        batch, samples=batch.samples[..., antenna], channel=gains[..., 0] + others, known=known[..., 0]
    )
