"""What the second release promises of the full receiver, adaptive passes and the radio core.

`python full_receiver.py FOLDER` records the installed derotate's. The stimulus is made here, from a frozen
stream of random numbers and without the product's simulator, and its hash is recorded beside the results'.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import surface
import tomli_w

from derotate.fixedpoint import node_table
from derotate.golden import Batch, load_design, save_design
from derotate.link.grid import Role
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.ht import HT_RATES
from derotate.link.standards.wifi.legacy import RATES
from derotate.rtl import Core, Driver
from derotate.studies.models import make_receiver

SMALL_NR = {"nr.grid_blocks": 8, "nr.mcs": 16, "channel.model": "tdl-a", "channel.delay_spread_ns": 10.0}
SMALL_WIFI = {
    "link.fft_size": 16,
    "link.cyclic_prefix": 4,
    "link.window_advance": 1,
    "link.qam": 16,
    "link.pilots": [-5, -2, 2, 5],
    "link.active": ["-7..-1", "1..7"],
    "link.frame_symbols": 5,
    "channel.model": "awgn",
}
ADAPTIVE = {"refine.adaptive": True}
# A preset and its settings, in a file of version 1.
CASES = {
    "wifi-radio": ("wifi-radio", {}),
    "wifi-radio-frames": ("wifi-radio", {}),
    "wifi-radio-small": ("wifi-radio", SMALL_WIFI | {"refine.passes": 1}),
    "wifi-radio-cpe": ("wifi-radio", {"receiver": "cpe"}),
    "wifi-radio-no-pass": ("wifi-radio", {"refine.passes": 0, "assumed.clock_offset_ppm": 0.0}),
    "wifi-radio-codebook": ("wifi-radio", {"refine.start": "codebook"}),
    "wifi-radio-doppler": ("wifi-radio", {"channel.doppler": 0.002}),
    "wifi-radio-known": ("wifi-radio", {"channel.known": True}),
    "wifi-radio-stream": ("wifi-radio", {"hardware.core": "stream"}),
    "nr-fr2": ("nr-fr2", {}),
    "nr-60ghz": ("nr-60ghz", {}),
    "wifi7": ("wifi7", {}),
    "wifi7-estimated": ("wifi7", {"wifi.bandwidth_mhz": 20, "channel.known": False}),
    "nr-small": ("nr-fr2", SMALL_NR | {"refine.passes": 1}),
    "nr-small-boosted": ("nr-fr2", SMALL_NR | {"nr.cdm_groups": 2, "nr.ptrs_l": 2}),
    "nr-small-one-sided": ("nr-fr2", SMALL_NR | {"nr.first_block": 1, "nr.blocks": 3, "nr.ptrs_k": 0}),
    "nr-small-codebook": ("nr-fr2", SMALL_NR | {"refine.start": "codebook"}),
    "nr-small-doppler": ("nr-fr2", SMALL_NR | {"channel.doppler": 0.002}),
    "nr-small-known": ("nr-fr2", SMALL_NR | {"channel.known": True}),
    "adaptive": ("best-match", ADAPTIVE),
    "adaptive-cpe": ("best-match", ADAPTIVE | {"refine.start": "cpe", "refine.passes": 3, "link.qam": 256}),
    "adaptive-none": ("best-match", ADAPTIVE | {"refine.start": "none", "link.qam": 4}),
    "adaptive-wifi": ("wifi", ADAPTIVE),
}
PRESETS = ("wifi-radio", "nr-fr2", "nr-60ghz", "wifi7")
CORES = ("wifi-radio-frames", *PRESETS[1:], "wifi-radio-codebook", "nr-small-doppler", "adaptive")
PUBLIC = surface.PUBLIC | {
    "golden.wifi": surface.PUBLIC["golden.wifi"] + " SoftDecoder ht_design modulate_ht",
    "rtl": surface.PUBLIC["rtl"] + " Driver",
    "rtl.core.radio.driver": "Program Write",
    "studies.error_rates": surface.PUBLIC["studies.error_rates"] + " Comparison Estimate Point Tally",
    "studies.fit": "Candidate Fit fit",
    "studies.receive": "receive_file receive_parts",
    "studies.reproduce": "Experiment Measurement Outcome Paper Run experiments reproduce",
}
_STEP = 2.0**-12
_RESULTS = ("symbols", "weights", "trajectory", "common_phase", "overflow", "noise_variance", "soft_bits")


def design_of(name, version=1):
    """Return a case's design, from a file that names its preset."""
    preset, settings = CASES[name]
    table = {"version": version, "preset": preset}
    for key, value in settings.items():
        *section, last = key.split(".")
        (table.setdefault(section[0], {}) if section else table)[last] = value
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "design.toml").write_text(tomli_w.dumps(table))
        return load_design(path)


def digest(*arrays):
    parts = (np.rint(np.ravel(each).astype(complex).view(float) * 2**24).astype("<i8") for each in arrays)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def dtype(number):
    return f"{'s' if number.signed else 'u'}{number.width}/{number.fraction}"


def grids_of(name, link):
    if name.endswith("frames"):  # They hold headers, turned symbols and a second training.
        return (Header(HT_RATES[7], 200).grid, Header(RATES[24], 60).grid, Header(HT_RATES[0], 9, True).grid)
    return tuple(link.grid_of(frame) for frame in range(max(2, 8192 // link.grid.roles.size)))


def stimulus(name, link):
    """Return frames with echoes, phase noise, a clock offset and DC, each at its own level and SNR."""
    random, size, grids = np.random.RandomState(1), link.fft_size, grids_of(name, link)
    is_stream, frequency, frames = name.startswith("adaptive"), np.fft.fftfreq(size), []

    def noise(*shape):
        return random.standard_normal((*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]

    for number, grid in enumerate(grids):
        count, roles = len(grid), np.asarray(grid.roles)
        qam = np.resize(link.orders, count + number)[number:] if grid.orders is None else grid.orders
        side = np.ceil(np.sqrt(qam)).astype(int)[:, None]
        re, im = 2 * (random.randint(64, size=(2, count, size)) % side) - side + 1
        data = np.where(qam[:, None] == 2, re, (re + 1j * im) / np.sqrt(2 * (qam[:, None] - 1) / 3))
        known = np.sign(noise(1, size).real) if grid.values is None else grid.values
        known = known * (marks := np.isin(roles, (Role.PILOT, Role.TRAINING)))
        taps = np.r_[1, 0.3 * noise(2)] * (1.0 if is_stream else (1.0, 0.3, 2.5)[number % 3])
        channel = np.exp(-2j * np.pi * np.outer(frequency, range(3))) @ taps * link.active_mask
        delays = (link.advance + 0.002 * np.arange(count)[:, None]) * (not is_stream)
        channels = channel * np.exp(-2j * np.pi * delays * frequency)
        samples = np.fft.ifft(np.where(roles == Role.DATA, data, known) * channels, norm="ortho")
        spread = 1 / np.sqrt(link.qam)
        phase = np.cumsum(random.standard_normal((count, size)), axis=1) * spread / np.sqrt(size)
        phase += 0.1 * random.standard_normal((count, 1))
        phase += 2 * np.pi * grid.turns[:, None] if name.endswith("frames") else 0
        samples = samples * np.exp(1j * phase) + 0.02 * (not is_stream)
        samples += (
            taps[0] * spread * (0.1, 0.5)[number // 4 % 2 if is_stream else number % 2] * noise(count, size)
        )
        frames.append((samples, channels, known, marks, qam))
    samples, channels, known, marks, qam = map(np.concatenate, zip(*frames, strict=True))
    arrays = (np.round(each / _STEP + 0j) * _STEP for each in (samples, channels, known))
    own_grids = grids if name.endswith("frames") else None
    return Batch(*arrays, marks, qam if link.qam_per_symbol else None, 0.005, grids=own_grids)


def bit_true(name, design):
    """Return a case's formats, and hashes of its stimulus and of every bit that it gives."""
    batch = stimulus(name, design.link)
    given = digest(batch.samples, batch.channel, batch.known, batch.known_mask)
    reception = make_receiver(design, "fixed")(batch)
    results = {key: digest(values) for key in _RESULTS if (values := getattr(reception, key)) is not None}
    formats = {node: dtype(value.format) for node, value in node_table(design).items()}
    return {"stimulus": given, "results": results, "formats": formats}


def layout(design):
    """Return where each field of a radio core's ports and registers lies, as its driver knows it."""
    driver = Driver(design)

    def places(fields):
        return {f"{each.name} {each.column or 0}": f"{each.offset} {dtype(each.format)}" for each in fields}

    found = {}
    for name, port in vars(driver.ports).items():
        for signal in ("tdata", "tuser"):
            found[f"{name} {port.prefix}_{signal}"] = places(getattr(port, signal))
    for name, each in driver.registers.table.items():
        found[name] = {"place": [each.address, each.access, each.maps, each.words]} | places(each.fields)
    return found


def hardware(name, design):
    """Return a core's pins and timing; for a radio core also its registers' values and the driver's words."""
    core = Core(design)
    pins = {pin: repr(member) for pin, member in core.signature.members.items()}
    found = {"pins": pins, "latency": core.latency, "period": core.period, "capacity": core.capacity}
    if design.hardware.core == "radio":
        driver = Driver(design)
        grids = [grid for grid in grids_of(name, design.link)[:3] if grid.values is not None]
        programs = repr([(each.writes, each.descriptors) for each in map(driver.program, grids)])
        found["latencies"] = core.latencies
        found["resets"] = {str(each.address): each.reset for each in driver.registers.table.values()}
        found["programs"] = hashlib.sha256(programs.encode()).hexdigest()[:16]
    return found


def signatures():
    return surface.signatures(PUBLIC)


def _new_since_release_1(part, now):
    earlier = json.loads((Path(__file__).parent / "release-1" / f"{part}.json").read_text())
    if part == "json_keys":
        return {command: sorted(set(keys) - set(earlier.get(command, ()))) for command, keys in now.items()}
    return {key: value for key, value in now.items() if earlier.get(key) != value}


def record(folder):
    warnings.simplefilter("ignore")
    (folder / "designs").mkdir(parents=True, exist_ok=True)
    for name in CASES:
        save_design(design_of(name), folder / "designs" / f"{name}.toml")
    with tempfile.TemporaryDirectory() as scratch:
        keys = {command: surface.json_keys(command, Path(scratch)) for command in surface.COMMANDS}
    additions = {"signatures": signatures(), "flags": surface.flags(), "json_keys": keys}
    parts = {part: _new_since_release_1(part, now) for part, now in additions.items()} | {
        "bit_true": {name: bit_true(name, design_of(name)) for name in CASES},
        "hardware": {name: hardware(name, design_of(name)) for name in CORES},
        "layout": {name: layout(design_of(name)) for name in PRESETS},
    }
    surface.write_parts(folder, parts)
    surface.run("generate designs/wifi-radio-small.toml --top rx --symbols 1 --out handoff", folder)
    (folder / "handoff" / "rx.v").unlink()  # Each release's own Verilog takes its place.
    (folder / "handoff" / "rx_driver.py").rename(folder / "handoff" / "rx_driver.py.txt")  # Not for linters.


if __name__ == "__main__":
    record(Path(sys.argv[1]))
