"""What is said of a user's file where its references, its arrays and the design do not belong together."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.design.schema import Design
from derotate.golden.blocks.demapper import ordered_soft_bits
from derotate.link.batch import Batch, Receiver
from derotate.link.codes import frame_code
from derotate.link.codes.standard import StandardCode
from derotate.link.ofdm import to_subcarriers
from derotate.link.pilot_fit import misfit, pilot_evm_db
from derotate.link.standards.coherence import LIKELY, Coherence, training_fit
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
    _best: Coherence = field(default=Coherence(0, 0), init=False)
    _silent: list[int] = field(default_factory=list, init=False)

    def judge_symbols(self, batch: Batch) -> None:
        """Judge symbols that the user has cut out."""
        link = self.design.link
        first = batch[: link.frame_length]
        cause = (
            wrong_keys(link, 0, to_subcarriers(first.samples)) if len(first) == link.frame_length else None
        )
        self.judge_arrays(batch, None if cause and self._decodes(first) else cause)

    def judge_arrays(self, batch: Batch, cause: str | None = None) -> None:
        """Warn of the `cause` that the references gave, or else of arrays that do not fit each other."""
        evm_db = self.pilot_evm_db = pilot_evm_db(batch) if self.design.channel.known else None
        if cause:
            self._warn("the references do not fit. Likely cause: ", cause)
        elif cause := misfit(self.design.link, batch, evm_db):
            evm = "" if evm_db is None else f"the pilots do not fit (EVM {evm_db:+.1f} dB). Likely cause: "
            self._warn(evm, cause)

    def judge_piece(self, piece: Piece, batch: Batch, start_of: StartOf) -> None:
        """Judge a standard's first frame, and the first that holds references. Note the silent ones."""
        link, first = self.design.link, 0
        for index, frame in enumerate(piece.frames):
            grid, own = (
                link.grid_of(frame),
                batch[index * link.frame_length : (index + 1) * link.frame_length],
            )
            fit = training_fit(grid, to_subcarriers(own.samples[: np.flatnonzero(grid.trains)[-1] + 1]))
            cause_of = partial(self._cause, frame, piece.samples[first:], own)
            if not frame:
                self.judge_arrays(batch, cause_of(start_of))
            elif self._best.evidence < LIKELY < fit.evidence and self._silent == [0]:
                if cause := cause_of(None):
                    self._warn("the references do not fit. Likely cause: ", cause)
            elif not own.samples.any() or fit.is_absent_beside(self._best):
                self._silent.append(frame)
                self.misfit = self.misfit or self._silence()
            if not frame and fit.evidence < LIKELY:
                self._silent.append(0)
            self._best, first = max(self._best, fit, key=lambda each: each.evidence), first + grid.samples

    def finish(self) -> None:
        """Warn of the later frames that held no references."""
        if any(self._silent):
            warnings.warn(f"{self.path}: {self._silence()}.", stacklevel=2)

    def _silence(self) -> str:
        standard, later = self.design.link.standard, [frame for frame in self._silent if frame]
        assert standard is not None
        unit, unlisted = standard.frame_name + "s" * (len(later) > 1), len(later[_MOST_LISTED:])
        listed = ", ".join(map(str, later[:_MOST_LISTED])) + f" and {unlisted} more" * bool(unlisted)
        return f"there are no references in {unit} {listed}, counted from 0. The soft bits there mean nothing"

    def _cause(self, frame: int, samples: ComplexArray, own: Batch, start_of: StartOf | None) -> str | None:
        # A channel that is given holds the timing, so the receiver cannot be tried at another start.
        receiver = None if self.design.channel.known else self.receiver
        cause_if = partial(waveform_misfit, self.design.link, frame, samples, receiver)
        cause = cause_if(start_of=start_of)
        return cause_if(decoded=True) if cause and self._decodes(own) else cause

    def _decodes(self, batch: Batch) -> bool:
        """Whether the CRC of one NR slot holds, which proves the keys."""
        link = self.design.link
        if not self.design.nr or not isinstance(code := frame_code(link), StandardCode):
            return False
        return bool(
            code.decode_soft_bits(ordered_soft_bits(link, batch, self.receiver(batch))[None]).crc_ok[0]
        )

    def _warn(self, finding: str, cause: str) -> None:
        self.misfit = cause
        warnings.warn(f"{self.path}: {finding}{cause}.", stacklevel=2)
