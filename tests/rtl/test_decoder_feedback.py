import json

import pytest

from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.simulators.runner import run_bench
from derotate.golden import load_design, save_design
from derotate.rtl.tools.export import export_core


@pytest.mark.parametrize(("simulator", "symbols"), [("verilator", 100), ("icarus", 20)])
def test_an_outside_decoder_improves_the_search(simulator, symbols, tmp_path):
    keys = {"link.code": "conv", "link.fft_size": 32, "link.pilots": [4, 20], "codebook.known": "any"}
    design = load_design(overrides=keys | {"receiver": "codebook"})
    core = export_core(design)
    save_design(design, tmp_path / "design.toml")
    job = {"symbols": symbols, "seed": 1, "ebn0_db": 14, "iterations": 1}
    sources = Sources.of_text(core.top, core.verilog)
    assert run_bench("derotate.cocotb_tests.benches.feedback", sources, simulator, tmp_path, job) == [None]
    pilots_only, fed_back = json.loads((tmp_path / "iterations.json").read_text())
    # Two pilots leave a phase variance of N0/4 and a near-random choice; 32 known subcarriers do not.
    assert fed_back["evm_db"] < pilots_only["evm_db"] - 1
    assert fed_back["bit_errors"] == 0
