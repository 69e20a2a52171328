"""Every receiver that has hardware."""

from dataclasses import replace
from math import ceil
from typing import assert_never

from derotate.common.errors import InputError
from derotate.design.receivers import Name
from derotate.design.schema import Design
from derotate.golden.receivers.codebook.plan import Search
from derotate.golden.receivers.radio.plan import start_of
from derotate.golden.receivers.refine.plan import Refinement
from derotate.rtl.folding.timetable import Timetable
from derotate.rtl.interface import Stage
from derotate.rtl.receivers.blind import stage as blind
from derotate.rtl.receivers.codebook import stage as codebook
from derotate.rtl.receivers.cpe import stage as cpe
from derotate.rtl.receivers.cpec import stage as cpec
from derotate.rtl.receivers.refine import stage as refine


def make_stage(design: Design) -> Stage:
    return _stage(design, Name(design.receiver))


def make_start(design: Design) -> Stage | None:
    """Return what the whole receiver hands its channel to, or None for its own common phase."""
    start = start_of(design)
    return _stage(design, start) if start else None


def _stage(design: Design, name: Name) -> Stage:
    if name in (Name.BLIND, Name.CPEC) and design.samples_per_clock > 1:
        raise InputError(
            f"hardware.clock_hz is too low: receiver {name} takes only one sample on each clock. "
            f"A clock of {ceil(design.link.sample_rate_hz)} Hz would do, or receiver cpe or codebook."
        )
    match name:
        case Name.IDEAL | Name.NONE:
            return cpe.Uncorrected(design.symbol_beats)
        case Name.CPE:
            return _searching(design, Search.flat(design))
        case Name.CODEBOOK:
            return _searching(design, Search.of(design))
        case Name.REFINED:
            return refine.Refine(Refinement.of(design), _stage(design, Name(design.refine.start)))
        case Name.BLIND:
            return blind.Blind(design)
        case Name.CPEC:
            return cpec.Cpec(design, refined=design.refine.start == name and design.refine.passes > 0)
        case Name.JOINT | Name.POWER_SERIES | Name.FOURIER_LS | Name.PETROVIC | Name.BITTNER | Name.LI_TE:
            raise name.lacks("rtl")
        case Name.TRUE_CPE | Name.CPE_MAP | Name.DD_ML | Name.DD_MAP | Name.DE_ICI:
            raise name.lacks("rtl")
        case _:
            assert_never(name)


def _searching(design: Design, search: Search) -> Stage:
    timetable = Timetable.of(design)
    clocks = timetable.period if timetable else None
    return codebook.Codebook(replace(search, clocks=clocks, samples_per_clock=design.samples_per_clock))
