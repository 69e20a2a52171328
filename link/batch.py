"""What goes into every receiver and what comes out, in every model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from derotate.common.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.link.grid import Grid, Role
from derotate.link.keys import Link
from derotate.link.qam import hard_decisions

# Squares of anything larger would overflow single precision.
_MAX_MAGNITUDE = 1e12


@dataclass(frozen=True)
class Batch:
    """M received symbols of N samples, starting at a frame's first. Subcarriers are in FFT order.

    An array marked (M or 1, N) has one row when every symbol shares it. With A > 1 antennas, `samples` is
    (M, N, A) and `channel` (M or 1, N, A, L). With L > 1 layers, `known` is (M, N, L).
    """

    samples: ComplexArray
    """(M, N), prefix removed, at about unit power."""
    channel: ComplexArray
    """(M or 1, N), and zero on inactive subcarriers."""
    known: ComplexArray
    """(M or 1, N): the transmitted symbol where `known_mask` is set, and zero elsewhere."""
    known_mask: BoolArray
    """(M or 1, N)."""
    qam: IntArray | None = None
    """(M,): each symbol's constellation, with `link.qam_per_symbol`. Otherwise `link.qam` holds."""
    noise_variance: float | None = None
    """N0, for receivers that are told it."""
    true_phase: FloatArray | None = None
    """(M, N), in simulation and only for reference receivers."""
    grids: tuple[Grid, ...] | None = None
    """Its frames, where they are not the link's. The samples then still hold each symbol's known turn."""
    equalised: ComplexArray | None = None
    """(M, N) or (M, N, L), for the input `equalised`: references included, and zero where not ours."""
    weights: FloatArray | None = None
    """In proportion to the SNR of each of `equalised`, with a mean of about 1 over a frame's elements."""

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: slice | IntArray) -> Self:
        return replace(self, **_rows_of(vars(self), len(self), rows), grids=self._grids_of(rows))

    def _grids_of(self, rows: slice | IntArray) -> tuple[Grid, ...] | None:
        """Return the grids of the frames that begin among these rows."""
        if self.grids is None:
            return None
        firsts = np.cumsum([0, *map(len, self.grids[:-1])]).tolist()
        beginning = dict(zip(firsts, self.grids, strict=False))
        return tuple(beginning[row] for row in np.arange(len(self))[rows].tolist() if row in beginning)

    def pilots_only(self, link: Link) -> Self:
        """Return the batch with only the link's fixed pilots marked known."""
        if (self.known_mask == (fixed := link.grid.fixed_mask)).all():
            return self
        return replace(self, known=self.known * fixed, known_mask=fixed[None])

    def by_constellation(self, link: Link) -> list[tuple[int, Any]]:
        """Return (order, rows) for each constellation in the batch."""
        if self.qam is None:
            return [(link.qam, slice(None))]
        return [(int(order), np.flatnonzero(self.qam == order)) for order in np.unique(self.qam)]

    def nearest_points(self, link: Link, symbols: ComplexArray) -> ComplexArray:
        """Return hard decisions on this batch's equalised symbols, each in its own constellation."""
        decided = np.empty_like(symbols)
        for order, rows in self.by_constellation(link):
            decided[rows] = hard_decisions(symbols[rows], order)
        return decided


@dataclass(frozen=True)
class Reception:
    """A receiver's result for M symbols.

    With L > 1 layers, `symbols` and `weights` have a last axis L, and `soft_bits` is (M, N, L, bits).
    """

    symbols: ComplexArray
    """(M, N), equalised, at unit constellation energy."""
    weights: FloatArray
    """(M or 1, N): |H|², to which each subcarrier's SNR is proportional."""
    trajectory: IntArray
    """(M,): the index that the search chose, or zero."""
    common_phase: FloatArray
    """(M,), in radians."""
    overflow: BoolArray | None = None
    """(M,): some fixed-point node overflowed. None in the golden model."""
    bits: IntArray | None = None
    """(frames, information bits), from a receiver that has the decoder in its loop."""
    noise_variance: FloatArray | None = None
    """(M,): the error that the last adaptive pass measured, where the weight is one. Zero with no pass."""
    soft_bits: FloatArray | None = None
    """(M, N, bits): log P(0)/P(1) in the order of the labels, from the full receiver. Zero but for data."""

    def placed(self, rows: IntArray, count: int) -> Self:
        """Return these symbols at `rows` among `count`, with zeros for the others."""
        arrays = {}
        for name, values in _rows_of(vars(self), len(rows), slice(None)).items():
            arrays[name] = np.zeros((count, *values.shape[1:]), values.dtype)
            arrays[name][rows] = values
        return replace(self, **arrays)

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, **_rows_of(vars(self), len(self.symbols), rows))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the receptions of successive batches, `parts`, as one."""
        if len(parts) == 1:
            return parts[0]
        present = [name for name, value in vars(parts[0]).items() if value is not None]
        arrays = {name: np.concatenate([vars(part)[name] for part in parts]) for name in present}
        if len(parts[0].weights) < len(parts[0].symbols):
            arrays["weights"] = parts[0].weights
        return cls(**arrays)


def _rows_of(members: dict[str, Any], count: int, rows: slice | IntArray) -> dict[str, Any]:
    """Return some rows of the members that have one for each of `count` symbols."""
    return {name: x[rows] for name, x in members.items() if isinstance(x, np.ndarray) and len(x) == count}


Receiver = Callable[[Batch], Reception]
"""Any receiver in any model: a function from a `Batch` to a `Reception`."""


def make_batch(
    link: Link,
    samples: ArrayLike,
    channel: ArrayLike,
    pilots: ArrayLike | None = None,
    qam: ArrayLike | None = None,
    training: ArrayLike | None = None,
    *,
    first_frame: int = 0,
) -> Batch:
    """Check a user's arrays and return them as a batch.

    `samples` is M×N, `channel` M×N or N, `pilots` M×P or P in the order of `link.pilots`, and `qam` M.
    `training` is what each frame's `link.training_symbols` sent, one row for each or one for all.
    With a standard, what is not given comes from its grid, from the frame numbered `first_frame` on.
    With several antennas `samples` is M×N×A, and `channel` M×N×A×L or N×A×L; for one layer it may lack L.
    """
    size = link.fft_size
    received = _rows("samples", samples, None, size, "link.fft_size", link.antenna_axis)
    count = len(received)
    if link.antennas > link.layers == 1 and np.shape(channel)[-1:] == link.antenna_axis:
        channel = np.expand_dims(channel, -1)
    response = _rows("channel", channel, count, size, "link.fft_size", link.channel_axes)
    response *= along_subcarriers(link.active_mask, response)
    if link.layers > 1 and not (pilots is None and training is None):
        raise InputError("with two layers, pilots and training come from the standard. Pass neither.")
    bins = link.frame_pilot_bins()
    bins = bins[np.arange(count) % len(bins)] if link.pilot_shift else bins[:1]
    mask = np.zeros((len(bins), size), dtype=bool)
    np.put_along_axis(mask, bins, True, axis=1)
    known = np.zeros((count, size), dtype=complex)
    if pilots is not None:
        values = _rows("pilots", pilots, count, len(link.pilot_bins), "the number of link.pilots")
        np.put_along_axis(known, np.broadcast_to(bins, (count, bins.shape[1])), values, axis=1)
    elif bins.size and not link.standard:
        raise InputError("pilots is missing, and no standard fixes this link's. Pass what they sent.")
    frames = range(first_frame, first_frame - -count // link.frame_length)
    if link.standard:
        roles, fixed = link.roles_of(frames)[:count], link.known_values(frames)[:count]
        given = (roles == Role.PILOT) & ~np.resize(link.grid.trains, count)[:, None]
        known, mask = fixed if pilots is None else np.where(given, known, fixed), roles >= Role.PILOT
    if training is not None:
        if not link.training_symbols:
            raise InputError("training is given, and link.training_symbols is 0. Raise it, or pass none.")
        sent = _rows("training", training, link.training_symbols, size, "link.fft_size") * link.active_mask
        position = np.arange(count) % link.frame_length
        rows = position < link.training_symbols
        known[rows] = sent[position[rows] % len(sent)]
        mask = link.frame_known_mask()[position]
    orders = None if qam is None else _orders(link, qam, count)
    return Batch(received, response, known, mask, orders, grids=link.batch_grids(frames))


def along_subcarriers(values: Array, like: ComplexArray | FloatArray) -> Array:
    """Return `values`, (N,) or (M, N), so that they broadcast over the antennas and layers of `like`."""
    return cast(Array, values.reshape(values.shape + (1,) * (like.ndim - 2)))


def _rows(
    name: str, values: ArrayLike, count: int | None, columns: int, origin: str, axes: tuple[int, ...] = ()
) -> ComplexArray:
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} holds values of type {array.dtype}; numbers are needed.")
    rows, row = np.array(array, ndmin=2 + len(axes), copy=None), (columns, *axes)
    if rows.shape[1:] != row or (count is not None and len(rows) not in (1, count)):
        sizes = ", ".join(map(str, row))
        allowed = f"(symbols, {sizes})" if count is None else f"({count}, {sizes}) or {row}"
        antennas = f" and {axes[0]} is link.antennas" if axes else ""
        raise InputError(
            f"{name} has shape {array.shape}; it must be {allowed}, where {columns} is {origin}{antennas}."
        )
    if len(bad := np.argwhere(~(np.abs(rows) <= _MAX_MAGNITUDE))):
        first, column = bad[0, :2]
        kind = "NaN or infinite" if not np.isfinite(rows[tuple(bad[0])]) else f"beyond {_MAX_MAGNITUDE:g}"
        raise InputError(f"{name} holds a value that is {kind}, first in row {first}, column {column}.")
    return rows.astype(complex)


def _orders(link: Link, qam: ArrayLike, count: int) -> IntArray:
    orders = np.asarray(qam).ravel()
    allowed = list(link.orders)
    if len(orders) not in (1, count) or not np.isin(orders, allowed).all():
        raise InputError(
            f"qam must hold one of {allowed} for each of the {count} symbols; "
            "link.qam and link.qam_per_symbol set what is allowed."
        )
    return np.broadcast_to(orders.real.astype(int), count)
