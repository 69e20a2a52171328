"""What a release promises, as plain data. `python surface.py FOLDER` records the installed derotate's.

Only public names are used, so that this file runs on the release itself.
"""

import dataclasses
import functools
import hashlib
import importlib
import inspect
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer.main
from pydantic import BaseModel

from derotate.fixedpoint import node_table
from derotate.golden import Batch, load_design, save_design, transmit
from derotate.golden.wifi import modulate, with_fcs
from derotate.rtl import Core
from derotate.scripts.main import app
from derotate.studies.models import make_receiver

PUBLIC = {
    "golden": "load_design changed save_design Design transmit Transmission make_batch Batch Reception "
    "Receiver trajectories codebook_error InputError",
    "golden.recordings": "open_recording read_symbols Recording",
    "golden.wifi": "capture_batch modulate with_fcs Frame Tally decode_bursts find_bursts",
    "fixedpoint": "FixedReceiver Format node_table RangeLog",
    "rtl": "Core Rotate Vector Fft design_block Block synthesise",
    "studies.models": "make_receiver",
    "studies.verify": "verify Verification",
    "studies.handoff": "generate Handoff",
    "studies.pytest_bench": "core_tests",
    "studies.decode": "decode",
    "studies.receive": "receive_file",
    "studies.error_rates": "compare Curve Stop error_rates measure find_target gap_db required_ebn0_db",
    "studies.wordlength": "Bench range_report sweep search estimate_cost write_report plot Findings "
    "read_recording batch_from_fxp formats_like receive_fxp cheapest_design estimate_loss_db Simulated "
    "Recorded",
    "studies.oscillator": "with_oscillator describe_oscillator plot_oscillator",
    "studies.reproduce": "reproduce experiments",
    "studies.runner": "Runner",
}

SMALL = "--receiver none --set oscillator.beta_t=0 --set link.fft_size=16"
COMMANDS = {
    "verify": f"verify {SMALL} --sim icarus --symbols 4",
    "generate": f"generate {SMALL} --out core",
    "receive": "receive --input symbols.npz --out out.npy",
    "decode": "decode capture.cf32",
    "codebook": "codebook",
    "ber": "ber --receiver cpe --ebn0 6,12 --symbols 200 --jobs 1",
    "wordlength": f"wordlength {SMALL} --symbols 512 --target-ber 0.02 --max-loss-db 0.2 --jobs 1",
    "synth": "synth --block cordic-vector --no-route",
    "oscillator": "oscillator table.csv",
    "reproduce": "reproduce best-match-table1 --jobs 1",
    "ber-nr": "ber nr-fr2 --set nr.grid_blocks=4 --receiver cpe --snr 10,40 --symbols 28 --jobs 1",
}

FADING = ["channel.model=rayleigh"]
UNKNOWN = [*FADING, "channel.known=false", "link.pilot_shift=3", "link.code=conv", "link.frame_symbols=6"]
SHORT_LTE = ["link.frame_symbols=3"]
DRAFTS = ["formats.draft_angle=fxp-s9/9", "formats.start_fft=fxp-s9/5", "formats.draft_sample=fxp-s10/6"]
# A preset and its settings, for every bit-true receiver and each of its main forms.
BIT_TRUE = {
    "refined": ("best-match", []),
    "refined-256": ("best-match", [*FADING, "link.qam=256", "link.fft_size=128", "refine.passes=3"]),
    "refined-hard": ("best-match", ["refine.decisions=hard", "refine.sums=1", "refine.start=cpe"]),
    "refined-drafts": ("best-match", DRAFTS),
    "refined-training": ("best-match", [*FADING, "link.training_symbols=1", "link.frame_symbols=4"]),
    "wifi": ("wifi", FADING),
    "none": ("best-match", ["receiver=none", "link.qam=2"]),
    "cpe": ("best-match", ["receiver=cpe", "link.fft_size=32"]),
    "codebook-decisions": ("best-match", ["receiver=codebook", "codebook.metric=decisions"]),
    "codebook-staggered": ("best-match", ["receiver=codebook", "link.pilot_shift=3", "link.frame_symbols=4"]),
    "joint": ("best-match", [*UNKNOWN, "receiver=joint"]),
    "joint-paper": ("best-match", [*UNKNOWN, "receiver=joint", "joint.form=paper"]),
    "blind": ("blind-cpe", []),
    "blind-ascent": ("blind-cpe", ["blind.search=ascent"]),
    "blind-refined": ("blind-cpe", ["receiver=refined"]),
    "cpe-map": ("blind-cpe", ["receiver=cpe-map", "link.pilots=[0,32]"]),
    "dd-ml": ("blind-cpe", ["receiver=dd-ml"]),
    "dd-map": ("blind-cpe", ["receiver=dd-map"]),
    "cpec": ("cpec", ["link.frame_symbols=6"]),
    "petrovic": ("lte", [*SHORT_LTE, "receiver=petrovic"]),
    "bittner": ("lte", [*SHORT_LTE, "receiver=bittner"]),
    "li-te": ("lte", [*SHORT_LTE, "channel.known=false"]),
}
CORES = ("refined", "refined-drafts", "wifi", "none", "cpe", "codebook-staggered", "blind", "cpec")
HANDOFF = "generate --receiver cpe --set link.fft_size=16 --top rx --symbols 4 --out handoff"
_STEP = 2.0**-12


def signatures(public=PUBLIC):
    """Return the parameters of each public function, and the members of each public class."""
    found = {}
    for module, names in public.items():
        for name in names.split():
            value = getattr(importlib.import_module(f"derotate.{module}"), name)
            found[f"{module}.{name}"] = _parameters(value)
            for member in _members(value) if inspect.isclass(value) else ():
                found[f"{module}.{name}.{member}"] = _parameters(getattr(value, member, None))
    return found


def _members(cls):
    own = [vars(base) for base in cls.__mro__ if base.__module__.startswith("derotate.")]
    names = {name for members in own for name in [*members, *members.get("__annotations__", ())]}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def _parameters(value):
    is_ours = inspect.isclass(value) and value.__module__.startswith("derotate.")
    plain_class = is_ours and not issubclass(value, BaseModel | Exception)
    if not callable(value) or not (plain_class or inspect.isroutine(value) or hasattr(value, "__wrapped__")):
        return []
    # A class's `__new__` may take anything, and hide what its `__init__` takes.
    call = functools.partial(value.__init__, None) if plain_class and "__init__" in vars(value) else value
    parameters = inspect.signature(call).parameters.values()
    return [[each.name, each.kind.name, _default(each.default)] for each in parameters]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, bool | int | float | str | tuple | None) else "optional"


def flags():
    """Return each command's options with their defaults."""
    return {
        f"{name} {spelling}": _default(option.default)
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for spelling in (*option.opts, *option.secondary_opts)
        if spelling.startswith("-")
    }


def run(line, folder):
    command = [sys.executable, "-m", "derotate.scripts.main", *line.split()]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def json_keys(command, folder):
    """Run a command on small inputs, and return the path of every key that it prints."""
    design = load_design()
    sent = transmit(design, 4, np.random.default_rng(0))
    pilots = sent.symbols[:, design.link.pilot_bins]
    np.savez(folder / "symbols.npz", samples=sent.rotated, channel=np.ones(64), pilots=pilots)
    modulate(with_fcs(b"hello"), 54).astype("<c8").tofile(folder / "capture.cf32")
    (folder / "table.csv").write_text("1000,-80\n10000,-90\n1000000,-120\n")
    return sorted(set(_paths(json.loads(run(f"{COMMANDS[command]} --json", folder)))))


def missing_fit_keys(printed):
    """`fit` is slow, so its own test, which stands in for the tools, calls this."""
    recorded = json.loads((Path(__file__).parent / "release-2" / "fit_json_keys.json").read_text())
    return set(recorded["fit"]) - set(_paths(printed))


def _paths(value, parent=""):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, parent)
    elif isinstance(value, dict):
        # Which optional nodes a search uses is a result, not a key.
        for key in (key for key in value if not key.startswith(("draft_", "start_"))):
            yield parent + key
            yield from _paths(value[key], f"{parent}{key}.")


def bit_true(name, stimulus):
    """Return the formats of a case, and a hash of every bit that it gives for the stored stimulus."""
    design = load_design(*BIT_TRUE[name])
    samples, channel, known = (stimulus[f"{name}.{array}"] @ [_STEP, 1j * _STEP] for array in _ARRAYS)
    qam = np.resize(design.link.orders, len(samples)) if design.link.qam_per_symbol else None
    batch = Batch(samples, channel, known, stimulus[f"{name}.mask"], qam, noise_variance=0.005)
    reception, digest = make_receiver(design, "fixed")(batch), hashlib.sha256()
    for field in ("symbols", "weights", "trajectory", "common_phase", "overflow", "bits"):
        if (values := getattr(reception, field)) is not None:
            digest.update(np.rint(np.ravel(values).astype(complex).view(float) * 2**24).astype("<i8"))
    formats = {node: dataclasses.astuple(value.format) for node, value in node_table(design).items()}
    return {"sha256": digest.hexdigest(), "formats": json.loads(json.dumps(formats))}


_ARRAYS = ("samples", "channel", "known")


def _draw_stimulus():
    arrays = {}
    for name, case in BIT_TRUE.items():
        design = load_design(*case)
        batch = transmit(design, 768 // design.link.fft_size + 1, np.random.default_rng(1)).batch(18)
        for array in _ARRAYS:
            values = getattr(batch, array)
            arrays[f"{name}.{array}"] = np.rint(np.stack([values.real, values.imag], -1) / _STEP).astype("i2")
        arrays[f"{name}.mask"] = batch.known_mask
    return arrays


def hardware(name):
    """Return a core's pins and timing."""
    core = Core(load_design(*BIT_TRUE[name]))
    pins = {pin: repr(member) for pin, member in core.signature.members.items()}
    return {"pins": pins, "latency": core.latency, "period": core.period}


def write_parts(folder, parts):
    for part, facts in parts.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items())
        (folder / f"{part}.json").write_text(f"{{\n{lines}\n}}\n")


def record(folder):
    np.savez_compressed(folder / "stimulus.npz", **_draw_stimulus())
    with tempfile.TemporaryDirectory() as scratch, np.load(folder / "stimulus.npz") as stimulus:
        parts = {
            "signatures": signatures(),
            "flags": flags(),
            "json_keys": {command: json_keys(command, Path(scratch)) for command in COMMANDS},
            "bit_true": {name: bit_true(name, stimulus) for name in BIT_TRUE},
            "hardware": {name: hardware(name) for name in CORES},
        }
    write_parts(folder, parts)
    (folder / "designs").mkdir(exist_ok=True)
    for name in ("refined-drafts", "wifi", "joint", "blind", "cpec", "li-te"):
        save_design(load_design(*BIT_TRUE[name]), folder / "designs" / f"{name}.toml")
    run(HANDOFF, folder)
    (folder / "handoff" / "rx.v").unlink()  # Each release's own Verilog takes its place.


if __name__ == "__main__":
    record(Path(sys.argv[1]))
