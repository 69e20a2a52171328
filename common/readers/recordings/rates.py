"""The sample rate, wherever a file gives it: as a named value, an interval or a column of times."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from derotate.common.arrays import FloatArray
from derotate.common.readers.cells import number

_SAMPLE = r"(?:samp(?:le|ling)?|iq)[ _.-]?"
_RATE = rf"f_?s|sr|srate|ch1_clock|{_SAMPLE}(?:rate|freq(?:uency)?)"
_INTERVAL = rf"x_?delta|x_?incr?(?:ement)?|dt|t_?s|delta_?t|{_SAMPLE}(?:interval|period|time)"
_UNIT = r"(?:([kmg]?)(?:hz|sa?(?:mples)?/s|sps)|([munpµμ]?)s(?:ec(?:onds)?)?)(?![a-z])"
_NAME = rf"(?<![a-z])(?:({_RATE})|{_INTERVAL})(?:[\W_]*(?:in )?{_UNIT})?"
_STATEMENT = re.compile(
    rf"{_NAME}[^\w.-]+(?:is |of )?(\d+(?:[.,']\d+| \d{{3}}\b)*(?:e[-+]?\d+)?)[ ,;\t]*(?:{_UNIT})?"
)
_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}
_FRACTIONS = {"m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
# Anything else counts samples, or is in a unit that the file does not name.
_PLAUSIBLE_HZ = (2e5, 1e12)

RATE_NAME = re.compile(_NAME, re.IGNORECASE)
TIME_NAME = re.compile(rf"\W*(?:t|time(?:stamp)?|seconds|zeit)(?:[\W_]*(?:in )?{_UNIT})?\W*", re.IGNORECASE)


def stated_rate(line: str) -> float:
    """Return the rate in hertz that a line of text states, or 0.

    >>> [stated_rate(line) for line in ("# Sample rate: 30,72 MS/s", "XDelta,2.5e-8", "dt (ns) = 50", "Y")]
    [30720000.0, 40000000.0, 20000000.0, 0.0]
    """
    if not (match := _STATEMENT.search(line.lower())) or not (found := number(match[4])):
        return 0.0
    # Nobody gives a rate as thousands of megahertz, so 30.720 and 30,720 are fractions.
    value = found.value("," if "," in found.digits else ".")
    if match[1]:
        return value * _PREFIXES.get(match[5] or match[2], 1)
    return _per_second(value, match[6] or match[3])


def rate_of_times(name: str, times: FloatArray) -> float:
    """Return the rate in hertz of evenly spaced times, in seconds or the unit in their `name`, or 0."""
    match = TIME_NAME.fullmatch(name.lower())
    if not match or len(times) < 2 or not (np.abs(times) < 1e30).all():
        return 0.0
    # Times are printed with few digits, which a fitted line averages out.
    index = np.arange(len(times)) - (len(times) - 1) / 2
    times = times - times.mean(dtype=float)
    step = float(index @ times / (index @ index))
    return _per_second(step, match[2]) if np.ptp(times - step * index) < 0.02 * step * len(times) else 0.0


def one_rate(path: Path, rates_hz: Iterable[float]) -> float | None:
    """Return the first plausible rate, and warn if another differs."""
    rates = [rate for rate in rates_hz if _PLAUSIBLE_HZ[0] <= rate <= _PLAUSIBLE_HZ[1]]
    if other := [rate for rate in rates if abs(rate / rates[0] - 1) > 0.01]:
        warnings.warn(
            f"{path}: gives two sample rates, {rates[0]:g} and {other[0]:g} Hz. "
            "The first is used, unless --sample-rate gives another.",
            stacklevel=2,
        )
    return rates[0] if rates else None


def _per_second(interval: float, prefix: str) -> float:
    seconds = interval * _FRACTIONS.get(prefix, 1)
    return float(f"{1 / seconds:.6g}") if seconds else 0.0
