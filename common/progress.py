"""Progress and the time left, as lines that suit a log as well as a terminal."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[float], None]
"""Takes the fraction done."""
Tell = Callable[[str], None]
"""Takes a line that says what is happening now."""

_QUIET_S = 10.0
# A long run writes a line each time it has grown by this part, so its log stays short.
_GROWTH = 0.2


@contextmanager
def reporting(
    label: str, tell: Tell, expected_s: float | None = None, done: Callable[[], float] = float
) -> Iterator[Progress]:
    """Yield a function that takes the fraction done, and `tell` it with the time left once ten seconds pass.

    The lines come from a thread, so work that cannot call back, such as a compiler, is reported too.
    Its time left then comes from `expected_s`, or from the fraction that `done` finds.
    Work that ends sooner says nothing.
    """
    started, finished = time.monotonic(), threading.Event()
    fraction = 0.0

    def advance(share: float) -> None:
        nonlocal fraction
        fraction = max(fraction, min(share, 1.0))

    def report() -> None:
        while not finished.wait(max(_QUIET_S, _GROWTH * (time.monotonic() - started))):
            advance(done())
            tell(f"{label}: {status(fraction, time.monotonic() - started, expected_s)}")

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield advance
    finally:
        finished.set()
        thread.join()


def status(fraction: float, elapsed_s: float, expected_s: float | None = None) -> str:
    """Return how far the work is, in words.

    >>> status(0.25, 50), status(0, 20, expected_s=45), status(0, 4000)
    ('25%, about 2 min 30 s left', '20 s so far, about 25 s left', '1 h 7 min so far')
    """
    if fraction:
        return f"{fraction:.0%}, about {_duration(elapsed_s * (1 - fraction) / fraction)} left"
    left_s = (expected_s or 0) - elapsed_s
    return f"{_duration(elapsed_s)} so far" + (f", about {_duration(left_s)} left" if left_s > 0 else "")


def part(progress: Progress | None, start: float, end: float) -> Progress:
    """Return the progress of a step that takes the whole work from the fraction `start` to `end`."""
    return lambda fraction: progress(start + fraction * (end - start)) if progress else None


def _duration(seconds: float) -> str:
    if seconds < 60:
        return f"{max(round(seconds), 1)} s"
    if seconds < 3600:
        return "{} min {} s".format(*divmod(round(seconds / 10) * 10, 60)).removesuffix(" 0 s")
    return "{} h {} min".format(*divmod(round(seconds / 60), 60))
