"""The radio core's Verilog, and all that is handed off with it."""

import copy
import runpy
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from radio_core import SLOTS, SMALL_NR, changing_slots

from derotate.cocotb_tests.benches.scoreboard import judge
from derotate.cocotb_tests.radio.frames import frames_of
from derotate.cocotb_tests.radio.injected_faults import with_injected_faults
from derotate.cocotb_tests.radio.scenarios import RADIO_NAMES, random_frame
from derotate.cocotb_tests.radio.sending import streaming
from derotate.cocotb_tests.simulators.builds import Sources, find_verilator
from derotate.cocotb_tests.simulators.receiver import SimulatedReceiver
from derotate.cocotb_tests.simulators.runner import run_bench
from derotate.fixedpoint import FixedReceiver
from derotate.golden import InputError, changed, load_design, transmit
from derotate.link.grid import Grid, Role
from derotate.rtl import Core, Driver
from derotate.studies.handoff import generate
from derotate.studies.models import make_receiver
from derotate.studies.pytest_bench import core_tests
from derotate.studies.verify import verify
from derotate.studies.wordlength import estimate_cost

SMALL = load_design(
    "wifi-radio",
    {
        "link.fft_size": 16,
        "link.cyclic_prefix": 4,
        "link.window_advance": 1,
        "link.qam": 16,
        "link.pilots": [-5, -2, 2, 5],
        "link.active": "-7..-1,1..7",
        "link.frame_symbols": 5,
        "channel.model": "awgn",
        "assumed.clock_offset_ppm": 0,
        "refine.passes": 0,
        "formats.ratio": "fxp-s10/3",
        "hardware.clock_hz": None,
    },
)
FOLDED = changed(SMALL, {"refine.passes": 1, "hardware.clock_hz": 100e6})
EXAMPLE = Path(__file__).parents[3] / "examples" / "radio" / "simulate.py"


@pytest.fixture(scope="module")
def handoff(tmp_path_factory):
    return generate(SMALL, tmp_path_factory.mktemp("radio"), top="rx", symbols=1)


def test_verify_passes_every_scenario_on_a_folded_core(tmp_path):
    result = verify(FOLDED, tmp_path, symbols=8)
    assert not result.failures and result.symbols == 10
    assert result.against_cpe.gain_db == result.against_cpe.evm_db - result.evm_db["rtl"]
    assert [check.name for check in result.checks] == [
        *RADIO_NAMES,
        "against_golden",
        "timing",
        "aimed",
        "reset_phases",
    ]


def test_the_simulated_receiver_equals_the_bit_true_one_on_data(rng):
    batch = transmit(SMALL, 5, rng).batch(15)
    with pytest.warns(UserWarning, match="built as if channel.known were false"):
        simulated = make_receiver(changed(SMALL, {"channel.known": True}), "rtl", "icarus")(batch)
    fixed, data = make_receiver(SMALL, "fixed")(batch), SMALL.link.grid.data_mask
    assert fixed.soft_bits.any() and np.array_equal(simulated.soft_bits, fixed.soft_bits)
    for name in ("symbols", "weights"):
        assert np.array_equal(getattr(simulated, name), getattr(fixed, name) * data)


def test_a_core_of_two_samples_on_each_clock_keeps_the_bits_and_the_rate(rng):
    with pytest.raises(InputError, match="window_advance must be a multiple of 2"):
        Core(changed(SMALL, {"hardware.clock_hz": 10e6}))
    design = changed(SMALL, {"hardware.clock_hz": 10e6, "link.window_advance": 2, "link.qam": 4})
    radio = SimulatedReceiver(design, "icarus")
    outcome = radio.play(
        streaming(FixedReceiver(design), [random_frame(radio.subject.build, rng) for _ in range(2)])
    )
    assert outcome.failure is None and len(outcome.last.beats["results"])
    assert radio.core.period <= design.pace.symbol_clocks


def test_one_nr_core_takes_slots_that_differ_recovers_and_drops_only_whole_symbols(rng):
    keys = {"nr.grid_blocks": 8, "refine.passes": 0, "hardware.back_pressure": False}
    keys |= {"nr.first_block": 1, "nr.reference_block": 1}
    radio = SimulatedReceiver(load_design("nr-fr2", SMALL_NR | keys))
    failure, decoded, lags = changing_slots(radio, SLOTS[1:5] * 3, rng)
    assert failure is None and all(decoded) and max(lags[8:]) <= max(lags[4:8])

    model = FixedReceiver(radio.subject.build.design)
    frames = frames_of(radio.subject.build, model.quantise(transmit(model.design, 14, rng).batch(20)))
    scenario, interface = with_injected_faults(model, frames, "descriptors"), radio.subject.interface
    outcome = radio.play(scenario)
    assert outcome.failure is None
    for wrong in ("results", "status", "answers"):
        run = copy.deepcopy(outcome.last)
        run.beats.get(wrong, run.answers)[-1, 1] ^= 1
        assert judge(interface, scenario, [run]).failure
    scenario = streaming(model, [random_frame(radio.subject.build, rng) for _ in range(20)])
    assert radio.play(scenario).failure is None

    outcome = radio.play(replace(scenario, willing=rng.random((999, 5)) < [1, 1, 1, 0.3, 1]))
    counters = outcome.last.counters(interface)
    assert outcome.failure is None and 0 < counters["dropped_symbols"] < counters["symbols"] / 2


def test_both_drivers_play_a_scenario_clock_for_clock(rng):
    radio = SimulatedReceiver(FOLDED)
    inputs = radio.subject.model.quantise(transmit(FOLDED, 5, rng).batch(20))
    stalls = replace(radio.subject.scenarios(inputs, None, rng)[1], resets=(300,))
    fast, (slow,) = radio.play(stalls), radio.subject.simulate([stalls])
    assert fast.failure is slow.failure is None and fast.last.stalled_samples > 0
    np.testing.assert_equal(*([vars(run) for run in each.runs] for each in (fast, slow)))


def test_the_hand_off_s_bench_passes_with_no_start_values(handoff, without_start_values, shell):
    folder = handoff.bench.parent
    (folder / "bare.v").write_text(without_start_values(handoff.verilog[0].read_text()))
    assert "PASSED" in shell("iverilog -o bench rx_tb.v bare.v && vvp bench", folder).stdout
    assert "%Warning" not in find_verilator().run(["--lint-only", "-Wall", "rx.v"], folder)


def test_every_port_with_cocotbext_axi(handoff):
    sources = Sources.of_files("rx", handoff.verilog)
    assert run_bench("radio_client", sources, "icarus", handoff.bench.parent, {}) == [None]


def test_the_c_header_packs_a_descriptor_as_the_python_driver_does(handoff):
    folder = handoff.bench.parent
    connect = runpy.run_path(str(folder / "rx_driver.py"))["connect"]
    with pytest.raises(RuntimeError, match="the core's hash is 0x00000007"):
        connect(lambda address: 7)
    driver = connect()
    port = driver.ports.descriptors
    values = {field.name: field.format.highest - n % 2 for n, field in enumerate(port.tdata)}
    (folder / "use.c").write_text(
        '#include <stdio.h>\n#include "rx.h"\nint main(void) {\n'
        f"struct rx_symbol symbol = {{{', '.join(f'.{name} = {x}u' for name, x in values.items())}}};\n"
        "uint32_t words[RX_SYMBOL_WORDS + 2] = {RX_MAP_VALUES(3, 5), RX_PUT(RX_GAIN_OCTAVES, -2)};\n"
        "rx_pack_symbol(&symbol, words + 2);\nreturn !fwrite(words, sizeof words, 1, stdout);\n}\n"
    )
    subprocess.run(
        ["gcc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "use.c"], cwd=folder, check=True
    )
    words = np.frombuffer(subprocess.check_output([folder / "a.out"]), "<u4")
    assert words[0] == driver.registers["map_values"].at(3, 5)
    assert words[1] == driver.registers["gain"].word(octaves=-2, manual=0)
    assert (
        words[2:].tobytes()
        == port.pack({name: np.array([x]) for name, x in values.items()})[0, :-1].tobytes()
    )
    assert all(f"`{name}`" in handoff.data_sheet.read_text() for name in driver.registers.table)


def test_the_worked_example_decodes_both_frames(tmp_path, shell):
    small = "refine.passes=0 assumed.clock_offset_ppm=0"
    result = shell(f"env -u PYTEST_CURRENT_TEST python '{EXAMPLE}' {small}", tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Decoded at 54 Mb/s: Samples in" in result.stdout and "Decoded at 18 Mb/s" in result.stdout


def test_the_pytest_entry_point_has_a_case_for_each_check():
    (cases,) = core_tests(SMALL).pytestmark
    assert cases.args[1][: len(RADIO_NAMES) + 2] == [*RADIO_NAMES, "against_golden", "timing"]


def test_the_cost_is_counted_from_the_circuit():
    cost, without = (estimate_cost(changed(SMALL, {"hardware.back_pressure": x})) for x in (True, False))
    assert cost.basis == "netlist" and cost.brams > without.brams


def test_wifi_radio_answers_in_time_with_the_multipliers_of_the_smallest_part():
    design = load_design("wifi-radio")
    # The window ends early, so the core has started when a symbol's last sample comes.
    early = 5 * design.link.advance
    assert all(clocks - early <= 300 + 250 * n for n, clocks in enumerate(Core(design).latencies))
    assert estimate_cost(design).dsps <= 28


def test_the_driver_gives_an_nr_symbol_the_standard_s_seed_and_writes_each_map_once():
    design = load_design("nr-fr2", {"nr.slot": 3})
    driver = Driver(design)
    first, second = (driver.program(design.link.grid_of(n)) for n in range(2))
    (known,) = (field for field in driver.ports.descriptors.tdata if field.name == "known")
    seeds = [word >> known.offset & known.format.highest for word in first.descriptors]
    c_init = [((14 * 3 + symbol + 1) * 3 << 17) + 2 for symbol in (2, 2, 11)]
    assert [seeds[symbol] for symbol in (1, 2, 11)] == c_init
    assert len(first.writes) == 2 * (1024 // 16 + 1) and not second.writes and second.frame == 1
    others = [changed(design, {"nr.blocks": blocks}).link.grid for blocks in range(10, 14)]
    reused = [driver.program(grid) for grid in others][-1].writes[0]
    # The first slot's map of DM-RS was last used by symbol 11 of the second, the 24th to be worked on.
    assert (reused.last_tag, reused.after_status) == (14 + 11, 24)


@pytest.mark.parametrize(
    ("roles", "options", "cause"),
    [
        ([Role.DATA, Role.TRAINING], {}, "at most 0 symbols wait"),
        ([Role.DATA], {}, "needs training"),
        ([Role.TRAINING, Role.DATA], {"qam": 64}, r"constellations of \[2, 4, 16\]"),
        ([Role.TRAINING, Role.DATA], {"symbols": slice(1, None)}, "must start at 0"),
        ([np.arange(16) % 2 * 2 + 1], {}, "both training and data"),
    ],
)
def test_the_driver_refuses_a_frame_that_the_core_cannot_take(roles, options, cause):
    roles = np.array([np.broadcast_to(row, 16) for row in roles], dtype=np.uint8)
    with pytest.raises(InputError, match=cause):
        Driver(SMALL).program(Grid(roles, np.full(len(roles), 4), (roles >= Role.PILOT) + 0j), **options)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"hardware.core": "stream"}, "needs the radio core"),
        ({"link.training_symbols": 0, "channel.known": True}, "has no training"),
        ({"receiver": "cpec"}, "cannot be handed"),
        ({"formats.known": "fxp-s18/16"}, "maps hold 16"),
    ],
)
def test_a_design_with_no_radio_core_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Core(changed(SMALL, keys))
