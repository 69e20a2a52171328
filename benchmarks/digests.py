"""What each measured table rests on, as a digest that takes far less time than the table.

A table names a few designs that stand for all of its rows. So a digest that differs shows that the table is
stale, and one that agrees is good evidence, though no proof, that it is not.
"""

import hashlib
from collections.abc import Callable
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import numpy as np

from derotate.golden import load_design, transmit
from derotate.studies.models import make_receiver

ROOT = Path(__file__).resolve().parents[1]
_EBN0_DB = 20
_LEAST_SYMBOLS = 8


def verilog(preset: str, *settings: str) -> bytes:
    from derotate.rtl.tools.export import export_core

    return export_core(load_design(preset, settings)).verilog.encode()


def bits(preset: str, *settings: str) -> bytes:
    """Return what the receiver gives for a few simulated frames, bit-true if it has that model."""
    design = load_design(preset, settings)
    frame = design.link.frame_length
    batch = transmit(design, -(-_LEAST_SYMBOLS // frame) * frame, np.random.default_rng(0)).batch(_EBN0_DB)
    is_exact = "fixed" in design.receiver_spec().models
    result = make_receiver(design, "fixed" if is_exact else "golden")(batch)
    # Floating point may differ in its last places from one machine to the next.
    arrays = [result.symbols, result.weights, result.soft_bits] if is_exact else [result.symbols.round(2) + 0]
    return b"".join(array.tobytes() for array in arrays if array is not None)


def source(*paths: str) -> bytes:
    """For software whose speed or verdict is the figure."""
    files = sorted(file for path in paths for file in (ROOT / path).rglob("*.py"))
    assert files, paths
    return b"".join(file.read_bytes() for file in files)


PROBES: dict[str, Callable[..., bytes]] = {probe.__name__: probe for probe in (verilog, bits, source)}
_WIDE = "verilog best-match hardware.clock_hz=6.25e6"
# The first pattern that matches a table's name gives its probes: a function above, and its arguments.
RESTS_ON = {
    "field/*": ["bits nr-fr2", "bits nr-fr2-2x2", "bits nr-pusch"],
    "hardware/*": ["verilog best-match"],
    "*/*nr-fr2": ["verilog nr-fr2"],
    "folding/*": ["verilog wifi-radio"],
    "widening/fft": [_WIDE],
    "widening/*": [_WIDE, "verilog nr-fr2", "bits nr-60ghz"],
    "equaliser/*": ["verilog wifi-radio hardware.input=equalised", "source examples/after_equaliser"],
    "radio-core/*": ["verilog wifi-radio"],
    "verification/*": ["verilog best-match", "verilog wifi-radio", "source cocotb_tests"],
    "fit/*": ["verilog best-match", "bits wifi-radio", "source studies/fit studies/wordlength"],
    "mask/*": ["bits best-match", "bits nr-fr2", "source studies/mask"],
    "wordlength/*": ["verilog best-match", "bits wifi", "source studies/wordlength"],
    "*/ldpc": ["source link/codes"],
    "*/viterbi": ["source link/codes"],
    "speed/*": ["source link golden fixedpoint"],
    "quality/gaps": ["bits best-match"],
    "quality/*": ["bits best-match refine.adaptive=true"],
    "reproduce/*": ["bits best-match", "bits best-match receiver=joint link.code=conv"],
    "blind/*": ["bits blind-cpe"],
    "cpec/*": ["bits cpec"],
    "ici/*": ["bits lte", "bits lte receiver=refined"],
    "captures/neighbours": ["bits nr-fr2"],
    "captures/*": ["bits wifi", "bits wifi-radio", "source golden/wifi"],
    "pilots/*": ["source link studies/receive"],
    "*": ["bits nr-fr2", "bits nr-60ghz", "bits wifi7"],
}


def digests(table: str) -> dict[str, str]:
    """Return the digest of each thing that a table rests on."""
    probes = next(probes for pattern, probes in RESTS_ON.items() if fnmatch(table, pattern))
    return {probe: _digest(probe) for probe in probes}


@cache
def _digest(probe: str) -> str:
    kind, *arguments = probe.split()
    return hashlib.sha256(PROBES[kind](*arguments)).hexdigest()[:12]
