"""Every receiver in floating point. A stage here is a `Receiver`: from a batch to its reception."""

from functools import partial
from typing import assert_never

from derotate.design.receivers import Name
from derotate.design.schema import Design
from derotate.golden.receivers.baselines import de_ici
from derotate.golden.receivers.baselines import stage as baselines
from derotate.golden.receivers.blind import stage as blind
from derotate.golden.receivers.blind.plan import CPE_MAP, DD_MAP, DD_ML, Method
from derotate.golden.receivers.codebook import stage as codebook
from derotate.golden.receivers.cpe import stage as cpe
from derotate.golden.receivers.cpec import stage as cpec
from derotate.golden.receivers.ici import mmse
from derotate.golden.receivers.ici import stage as ici
from derotate.golden.receivers.ici.plan import Ends, Series
from derotate.golden.receivers.joint import plan as joint_plan
from derotate.golden.receivers.joint import stage as joint
from derotate.golden.receivers.radio import stage as radio
from derotate.golden.receivers.radio.plan import Whole, start_of
from derotate.golden.receivers.refine import stage as refine
from derotate.golden.receivers.refine.plan import Refinement
from derotate.link.batch import Receiver


def make_stage(design: Design) -> Receiver:
    if design.is_whole:
        start = start_of(design)
        return partial(radio.receive, Whole.of(design), _stage(design, start) if start else None)
    return _stage(design, Name(design.receiver), estimates=not design.channel.known)


def _stage(design: Design, name: Name, estimates: bool = False) -> Receiver:
    def series(ends: Ends) -> Receiver:
        return partial(
            ici.receive, Series(design.link, design.ici, ends, estimates), _stage(design, Name.CPE)
        )

    match name:
        case Name.IDEAL | Name.NONE:
            return partial(cpe.receive, design, corrects=False)
        case Name.CPE:
            return partial(cpe.receive, design)
        case Name.CODEBOOK:
            return partial(codebook.receive, design)
        case Name.REFINED:
            return partial(refine.receive, Refinement.of(design), _stage(design, Name(design.refine.start)))
        case Name.JOINT:
            return partial(joint.receive, design, _stage(design, joint_plan.start(design)))
        case Name.POWER_SERIES:
            return partial(baselines.power_series, design, estimates)
        case Name.FOURIER_LS:
            return partial(baselines.fourier_ls, design, estimates)
        case Name.DE_ICI:
            return partial(de_ici.receive, de_ici.filter_taps(design))
        case Name.TRUE_CPE:
            return partial(blind.receive, design, None)
        case Name.CPE_MAP:
            return partial(blind.receive, design, CPE_MAP)
        case Name.DD_ML:
            return partial(blind.receive, design, DD_ML)
        case Name.DD_MAP:
            return partial(blind.receive, design, DD_MAP)
        case Name.BLIND:
            return partial(blind.receive, design, Method(design.blind.search))
        case Name.CPEC:
            return partial(cpec.receive, design, estimates)
        case Name.PETROVIC:
            least_squares = design.ici.estimator == "least-squares"
            return series(Ends.KEPT) if least_squares else partial(mmse.receive, design, estimates)
        case Name.BITTNER:
            return series(Ends.SHIFTED)
        case Name.LI_TE:
            return series(Ends.INTERPOLATED)
        case _:
            assert_never(name)
