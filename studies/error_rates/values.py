"""Lists and ranges of values, as typed on the command line."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

from derotate.common.errors import InputError
from derotate.studies.error_rates.sweep import MAX_POINTS

_NUMBER = r"\s*[-+]?(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:[eE][-+]?\d{1,2})?\s*"
_ITEM = re.compile(r'(?:\[[^\]]*\]|"[^"]*"|[^,])+')


def expand(text: str) -> list[str]:
    """Return the items between commas, with each `first:last` or `first:step:last` written out.

    >>> expand("4,8:0.5:9,[0,8]")
    ['4', '8', '8.5', '9', '[0,8]']
    """
    items = []
    for item in filter(None, map(str.strip, _ITEM.findall(text))):
        items += _range(item) if re.fullmatch(rf"{_NUMBER}(:{_NUMBER}){{1,2}}", item, re.ASCII) else [item]
        if len(items) > MAX_POINTS:
            raise InputError(f"one run takes at most {MAX_POINTS:,} points. List fewer values.")
    return items


def parse_decibels(option: str, texts: Sequence[str]) -> list[float]:
    """Return the values of an option such as `--ebn0`, each once."""
    items = [item for text in texts for item in expand(text) or [text]]
    for item in items:
        if not re.fullmatch(_NUMBER, item, re.ASCII):
            raise InputError(
                f"{option}: {item!r} is not a number of dB. Write a list, as 1,2,3, or first:step:last."
            )
    return list(dict.fromkeys(map(float, items)))


def parse_sweep(
    text: str, option: str = "--sweep", example: str = "refine.passes=0:5 or link.qam=16,64"
) -> tuple[str, list[str]]:
    """Return the key and the values of `--sweep`, or of an `option` like it."""
    key, _, values = text.partition("=")
    if not key.strip() or not (items := expand(values)):
        raise InputError(f"{option} {text}: write key=values, such as {example}.")
    return key.strip(), list(dict.fromkeys(items))


def _range(text: str) -> list[str]:
    first, *middle, last = (Decimal(part.strip()) for part in text.split(":"))
    step = middle[0] if middle else Decimal(1)
    # A step beyond the end is nearly always first:last:step, which would otherwise give one point.
    if step == 0 or (last - first) / step < (1 if middle else 0):
        raise InputError(f"the range {text} does not step to its end. Write first:step:last, such as 8:2:14.")
    if (count := math.floor((last - first) / step) + 1) > MAX_POINTS:
        raise InputError(
            f"the range {text} has {count:,} values; one run takes at most {MAX_POINTS:,} points."
        )
    return [f"{(first + index * step).normalize():f}" for index in range(count)]
