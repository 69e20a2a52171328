"""`Fxp` values in and out."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from derotate.common.errors import InputError, suggest
from derotate.design.node_names import new_name, with_new_names
from derotate.design.schema import Design
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.stages import node_table, possible_nodes
from derotate.link.batch import Batch, make_batch
from derotate.studies.wordlength.tuning.space import with_formats

if TYPE_CHECKING:
    from fxpmath import Fxp


def batch_from_fxp(
    design: Design, samples: "Fxp | ArrayLike", channel: "Fxp | ArrayLike", pilots: "Fxp | ArrayLike"
) -> Batch:
    """Return `make_batch` of `samples` (M, N), `channel` (M, N) or (N,), and `pilots` (M, P) or (P,).

    Each may be an `Fxp` array, and they are for the link of `design`.
    """
    arrays: list[Any] = [samples, channel, pilots]
    return make_batch(design.link, *(a.get_val() if hasattr(a, "n_frac") else a for a in arrays))


def formats_like(design: Design, **examples: "Fxp") -> Design:
    """Return `design` with each node in `examples` as wide as its example, and with the same binary point.

    >>> from fxpmath import Fxp
    >>> formats_like(Design(), sample=Fxp(dtype="fxp-s12/9")).formats["sample"].dtype
    'fxp-s12/9'
    """
    nodes, formats = possible_nodes(design), {}
    for name, like in with_new_names(examples).items():
        _check_name(name, nodes)
        formats[name] = replace(
            nodes[name].format, width=like.n_word, fraction=like.n_frac, signed=like.signed
        )
    node_table(result := with_formats(design, formats))
    return result


def receive_fxp(design: Design, batch: Batch, node: str | None = None) -> "Fxp":
    """Return the bit-true output of `design` for `batch`, complex (M, N), in the format of node `symbol`.

    With a `node`, return every value that passed it, in its format: real and imaginary parts, in one row.
    """
    from fxpmath import Fxp

    node = node and new_name(node)
    passed: list[np.ndarray] = []

    def observer(name: str, _: Fixed, result: Fixed) -> None:
        if name == node:
            passed.append(result.to_float().ravel())

    receiver = FixedReceiver(design, observer)
    _check_name(node or "symbol", receiver.nodes)
    values = receiver(replace(batch, samples=batch.samples.astype(complex))).symbols
    if node is not None and not passed:
        raise InputError(f"no values pass node {node}: it belongs to a table, or the batch is empty.")
    fmt = receiver.nodes[node or "symbol"].format
    return Fxp(np.concatenate(passed) if node else values, fmt.signed, fmt.width, fmt.fraction)


def _check_name(name: str, nodes: dict[str, Any]) -> None:
    if name not in nodes:
        raise InputError(f"the design has no node {name!r}. {suggest(name, nodes)}")
