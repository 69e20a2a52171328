"""Bit reversal at several words for each clock, in memories that together hold each word once.

W words per clock take W banks. Word k lies in bank (its low bits) XOR (its top bits), at address
k // W. Then W consecutive words lie in different banks, and so do W that are consecutive in bit-reversed
order, which differ in their top bits alone. It takes at least W² words.

These serve a pipeline's logic and Amaranth's alike, each with its own `mux`.
"""

from collections.abc import Callable, Sequence
from typing import Any

from derotate.fixedpoint.blocks.fft import bit_reversed


def skew(place: Any, samples_per_clock: int) -> Any:
    """Return the bank of the word at `place`, which has as many bits as the last word's."""
    bits = samples_per_clock.bit_length() - 1
    return place[:bits] ^ place[-bits:]


def to_banks(columns: Sequence[Any], first: Any, reverse: bool, mux: Callable[..., Any]) -> list[Any]:
    """Deal a clock's words or addresses to the banks. `first` is the bank of the first."""
    return _exchanged(_in_order(columns, reverse), first, mux)


def from_banks(banks: Sequence[Any], first: Any, reverse: bool, mux: Callable[..., Any]) -> list[Any]:
    """Undo `to_banks`."""
    return _in_order(_exchanged(banks, first, mux), reverse)


def _in_order(words: Sequence[Any], reverse: bool) -> list[Any]:
    return [words[n] for n in bit_reversed(len(words))] if reverse else list(words)


def _exchanged(words: Sequence[Any], by: Any, mux: Callable[..., Any]) -> list[Any]:
    """Return the list whose word n is words[n XOR `by`]."""
    for bit in range(len(by)):
        words = [mux(by[bit], words[n ^ 1 << bit], word) for n, word in enumerate(words)]
    return list(words)
