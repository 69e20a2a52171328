"""Each proof fails on a core that is broken for it. test_sign_off.py has a sound stream core."""

import re
from dataclasses import replace

import pytest

from derotate.cocotb_tests.cores import core_under_test
from derotate.cocotb_tests.signoff.faults import fault_sites
from derotate.cocotb_tests.signoff.netlist import Netlist
from derotate.cocotb_tests.signoff.proofs import Prover
from derotate.golden import load_design
from derotate.rtl.tools.export import silent

SMALL = ["link.fft_size=16", "link.pilots=[1,6,-3]", "refine.passes=0"]
STREAM = [*SMALL, "receiver=none"]
RADIO = [
    *SMALL,
    "receiver=cpe",
    "link.training_symbols=1",
    "link.frame_symbols=4",
    "channel.known=false",
    "hardware.core=radio",
]
# A deep counterexample to these takes minutes. The last test proves a sound core at the same depth.
DEPTHS = {"banks": 4, "result_queues": 4, "frame_mark": 4}


def prove(netlist, claim):
    prover = Prover.find(silent)
    return replace(prover, depth=DEPTHS.get(claim.name, prover.depth)).prove(netlist, claim)


@pytest.mark.parametrize(
    ("keys", "name", "fault"),
    [
        (STREAM, "axi_stream", "symbols queue; flipped operator; r_port__en"),
        (STREAM, "input_buffers", "samples; moved threshold; i__ready"),
        (STREAM, "output_buffer", "top; dropped stall; launch"),
        (STREAM, "output_buffer", "symbols; flipped operator; has_place"),
        (STREAM, "realignment", "channel; dropped reset; write_at_end"),
        (RADIO, "axi_stream", "beats; inverted select; word"),
        (RADIO, "axi_lite", "top; dropped reset; s_axi_bvalid"),
        (RADIO, "sample_queue", "samples; flipped operator; i__ready"),
        (RADIO, "banks", "framer; moved threshold; .* spare >="),
        (RADIO, "result_queues", "top; dropped stall; room"),
        (RADIO, "frame_mark", "framer; inverted select; state"),
    ],
)
def test_a_proof_fails_on_a_broken_core(keys, name, fault):
    subject = core_under_test(load_design(overrides=keys))
    sound = Netlist(subject.core.verilog)
    sites = {f"{x.block}; {x.kind}; {x.signal}; {x.faulty}": x for x in fault_sites(sound)}
    *_, site = (site for text, site in sites.items() if re.match(fault, text))
    lines = list(sound.lines)
    lines[site.line - 1] = f"  {site.faulty}"
    (claim,) = (claim for claim in subject.claims(sound) if claim.name == name)
    proof = prove(Netlist("\n".join(lines)), claim)
    assert not proof.proved and "assert" in proof.failure


def test_a_sound_radio_core_is_proved():
    subject = core_under_test(load_design(overrides=RADIO))
    netlist = Netlist(subject.core.verilog)
    assert [prove(netlist, claim).failure for claim in subject.claims(netlist)] == [None] * 6
