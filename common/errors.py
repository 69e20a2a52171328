"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or a missing tool. The message says what was found, what is allowed and what to do."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `choices`, or lists them all.

    >>> suggest("qma", ["qam", "code"])
    'Did you mean qam? Allowed: qam, code.'
    """
    allowed = list(choices)
    nearest = difflib.get_close_matches(word.lower(), allowed, n=1)
    return (f"Did you mean {nearest[0]}? " if nearest else "") + f"Allowed: {', '.join(allowed)}."
