"""What a data sheet says of one core. What the core depends on is tried out on its bit-true model."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from derotate.cocotb_tests.stimulus.scenarios import streaming
from derotate.common.arrays import BoolArray, IntArray
from derotate.common.errors import InputError
from derotate.design.loading import changed
from derotate.design.schema import Design
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden.receivers.blind.plan import cpe_std
from derotate.golden.receivers.codebook.plan import trajectories
from derotate.golden.receivers.refine.plan import Refinement, design_ebn0_db
from derotate.link.batch import Batch
from derotate.link.grid import Grid, Role
from derotate.link.keys import QAM_ORDERS
from derotate.link.ofdm import complex_noise
from derotate.link.qam import axis_levels
from derotate.link.transmission import noise_variance
from derotate.rtl.core.ports import core_ports

_TRIAL_SYMBOLS = 24
# What a core may be tuned for, and two values far apart: the design's own is far from one of them.
_TUNING_KEYS = {
    "assumed.beta_t": (0.0, 0.1),
    "refine.design_ebn0_db": (0.0, 40.0),
    "blind.design_ebn0_db": (0.0, 40.0),
    "blind.cpe_std_deg": (0.1, 10.0),
}


def sheet_facts(design: Design) -> dict[str, object]:
    """Return what the template of a core's data sheet says about the link, the tuning and the inputs."""
    link, grid, plan = design.link, design.link.grid, Refinement.of(design)
    snr_db = {order: design_ebn0_db(design, order) + 10 * np.log10(np.log2(order)) for order in link.orders}
    return _dependencies(design) | {
        "steps": search_steps(design),
        "active": _ranges(grid.active_mask),
        "fixed_pilots": _ranges(grid.fixed_mask),
        "layout": _layout(grid),
        "constellations": [(QAM_ORDERS.index(order), order, axis_levels(order)) for order in link.orders],
        "ici_db": 10 * np.log10(max(design.assumed_oscillator.ici_power(link), 1e-20)),
        "refine_snr_db": snr_db,
        "adapts": design.receiver == "refined" and plan.adapts,
        "recalled": (plan.history - 1) * (design.refine.passes > 1),
        "blind_snr_db": -10 * np.log10(noise_variance(link, design.blind.design_ebn0_db)),
        "cpe_std_deg": np.degrees(cpe_std(design)),
    }


def _dependencies(design: Design) -> dict[str, object]:
    """Change one input or key at a time under noise, which reaches all of a core, and compare the outputs."""
    model, grid, rng = FixedReceiver(design), design.link.grid, np.random.default_rng(0)
    shape = (grid.preamble_symbols + _TRIAL_SYMBOLS, grid.fft_size)

    def noise() -> Inputs:
        samples, channel, known = (complex_noise(rng, shape) for _ in range(3))
        batch = Batch(samples, channel, known, rng.random(shape) < 0.3)
        return replace(model.quantise(batch), constellation=rng.integers(0, len(QAM_ORDERS), shape[0]))

    def outputs(inputs: Inputs, keys: Mapping[str, float] | None = None) -> IntArray:
        return streaming(FixedReceiver(changed(design, keys)) if keys else model, inputs).expected["symbols"]

    def tuned(key: str) -> bool:
        if design.refine.adaptive and key.startswith("refine."):
            return False
        try:
            return not all(np.array_equal(usual, outputs(given, {key: value})) for value in _TUNING_KEYS[key])
        except InputError:  # Only a core that reads the key can refuse its value.
            return True

    given, other = noise(), noise()
    usual = outputs(given)
    variations = {
        "channel": replace(given, channel=other.channel),
        "known": replace(given, known=other.known),
        "known_flag": replace(given, known_mask=other.known_mask),
        "constellation": replace(given, constellation=other.constellation),
    }
    marked = replace(given, known_mask=grid.known_mask[np.arange(shape[0]) % len(grid)].T)
    fields = core_ports(design).symbols.unpack(usual)
    return {
        "ignored": [name for name, inputs in variations.items() if np.array_equal(usual, outputs(inputs))],
        "estimates_channel": np.array_equal(outputs(marked), outputs(replace(marked, channel=other.channel))),
        "always_zero": [name for name in ("trajectory", "common_phase") if not fields[name].any()],
        "tuned": list(filter(tuned, _TUNING_KEYS)),
    }


def search_steps(design: Design) -> list[float]:
    """Return the steps in radians among which a search chooses, if the core has one."""
    start = design.refine.start if design.receiver == "refined" else design.receiver
    if start != "codebook" or design.codebook.segments == 1:
        return []
    return list(np.diff(trajectories(design))[: design.codebook.levels, -1])


def _layout(grid: Grid) -> dict[tuple[str, ...], str]:
    """Return, for each arrangement of pilots, training and data, the symbols of a frame that have it."""
    symbols: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for symbol, roles in enumerate(grid.roles):
        symbols[tuple(_ranges(roles == role) for role in (Role.PILOT, Role.TRAINING, Role.DATA))].append(
            symbol
        )
    return {cells: _ranges(np.bincount(numbers) > 0) for cells, numbers in symbols.items()}


def _ranges(mask: BoolArray) -> str:
    """Return where a mask is set.

    >>> _ranges(np.array([0, 1, 1, 1, 0, 1]))
    '1..3, 5'
    """
    runs = ([*run] for is_set, run in groupby(range(len(mask)), mask.tolist().__getitem__) if is_set)
    return ", ".join(f"{run[0]}..{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs) or "none"
