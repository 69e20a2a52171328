"""A cocotb bench with the software decoder in the loop, for a core with `codebook.known = "any"`.

A frame goes through the core, is decoded and encoded again, and goes through once more with every subcarrier
marked known, so that the search is eq. 24 of Negusse, Zetterberg and Händel. It runs inside the simulator.
"""

import json
from dataclasses import replace
from typing import Any

import cocotb
import numpy as np

from derotate.cocotb_tests.benches.core import CoreBench
from derotate.cocotb_tests.benches.pins import job, job_folder
from derotate.cocotb_tests.cores import core_under_test
from derotate.cocotb_tests.stimulus.scenarios import streaming
from derotate.design.loading import load_design
from derotate.fixedpoint.interface import to_reception
from derotate.link.codes import frame_code
from derotate.link.qam import bit_llrs, bits_to_labels, constellation, evm_db
from derotate.link.transmission import data_symbols, transmit


@cocotb.test()
async def decoder_feedback(dut: Any) -> None:
    """Leave each iteration's bit errors and EVM in `iterations.json`."""
    settings, design = job(), load_design(job_folder() / "design.toml")
    link, subject, code = design.link, core_under_test(design), frame_code(design.link)
    sent = transmit(design, settings["symbols"], np.random.default_rng(settings["seed"]))
    batch, iterations = sent.batch(settings["ebn0_db"]), []
    is_data = np.tile(link.frame_data_mask(), (len(sent.labels), 1))
    for _ in range(1 + settings["iterations"]):
        inputs = subject.model.quantise(batch)
        bench = CoreBench(dut, subject.interface, streaming(subject.model, inputs))
        await bench.check()

        outputs = subject.outputs(inputs, bench.runs[-1])
        assert outputs
        result = to_reception(outputs, np.zeros(len(batch), dtype=bool), batch.samples.dtype)
        llrs = bit_llrs(data_symbols(link, result.symbols), link.qam, data_symbols(link, result.weights))
        bits = code.decode(llrs.reshape(len(llrs), -1))
        iterations.append(
            {"bit_errors": int(np.sum(bits != sent.bits)), "evm_db": evm_db(result.symbols, sent.symbols)}
        )

        labels = bits_to_labels(code.encode(bits).reshape(-1, link.bits_per_symbol))
        known = batch.known.copy()
        known[is_data] = constellation(link.qam)[labels]
        batch = replace(batch, known=known, known_mask=link.active_mask[None])
    (job_folder() / "iterations.json").write_text(json.dumps(iterations))
