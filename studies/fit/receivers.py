"""The receivers among which `fit` chooses."""

from collections.abc import Collection, Iterator
from functools import reduce
from itertools import product

from derotate.common.errors import InputError
from derotate.design.best_match import Refine
from derotate.design.schema import Design
from derotate.studies.models import check_model

KEPT_KEYS = ("receiver", "codebook", "refine.start", "refine.passes", "refine.adaptive")
"""What `keep` takes besides the names that a wordlength search knows."""

# Levels, segments and metric. Larger codebooks cost more than a pass, and gain less.
_CODEBOOKS = (
    *((*size, "pilots") for size in ((2, 2), (3, 2), (2, 4), (3, 3), (3, 4), (4, 4))),
    *((*size, "decisions") for size in ((3, 2), (3, 4))),
)
_PASSES = (1, 2, 3)


def receivers(design: Design, keep: Collection[str] = ()) -> list[Design]:
    """Return the variants of `design` that have a core at its clock, and leave the `keep` keys alone."""
    found: dict[str, Design] = {}
    refusals = []
    paths = [key.split(".") for key in keep if key in KEPT_KEYS]
    for variant in (design, *_variants(design)):
        if all(reduce(getattr, path, variant) == reduce(getattr, path, design) for path in paths):
            try:
                check_model(variant, "rtl")
                if variant.sees_phase_noise:
                    found.setdefault(describe(variant), variant)
            except InputError as refusal:
                refusals.append(refusal)
    if not found:
        # The common phase alone comes straight after the given design, and asks least of the clock.
        reason = refusals[:2][-1] if refusals else "receiver ideal is spared the phase noise."
        raise InputError(f"no receiver has a core for this design: {reason}")
    return list(found.values())


def describe(design: Design) -> str:
    """Return a design's receiver in words."""
    refine, book = design.refine, design.codebook
    refined = design.receiver == "refined"
    start = {
        "cpe": "common phase",
        "codebook": f"codebook Q={book.levels} J={book.segments} by {book.metric}",
    }.get(name := refine.start if refined else design.receiver, name)
    if not (refined and refine.passes):
        return start
    kind = "adaptive" if refine.adaptive else "fixed"
    return f"{start} + {refine.passes} {kind} pass{'es' * (refine.passes > 1)}"


def _variants(design: Design) -> Iterator[Design]:
    own = design.refine.start if design.receiver == "refined" else design.receiver
    books = [
        design.codebook.model_copy(update={"levels": levels, "segments": segments, "metric": metric})
        for levels, segments, metric in _CODEBOOKS
    ]
    starts = [(name, design.codebook) for name in ("cpe", "codebook", own)]
    starts += [("codebook", book) for book in books]
    # Lanes that were chosen for one codebook mean nothing to another.
    hardware = design.hardware.model_copy(update={"lanes": None})
    for start, book in starts:
        alone = design.model_copy(update={"receiver": start, "codebook": book, "hardware": hardware})
        yield alone
        for passes, adaptive in product(sorted({*_PASSES, design.refine.passes} - {0}), (False, True)):
            tuning = {} if adaptive else design.refine.model_dump()
            try:
                refine = Refine(**tuning | {"start": start, "passes": passes, "adaptive": adaptive})
            except ValueError:
                continue  # Not every start suits the adaptive passes.
            if start != "ideal":
                yield alone.model_copy(update={"receiver": "refined", "refine": refine})
