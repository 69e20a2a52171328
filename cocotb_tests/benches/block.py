"""The cocotb bench for a block with plain ports: gaps, a stalling clock enable and a reset in mid-burst."""

import random
from collections.abc import Iterator
from typing import Any

import cocotb
import numpy as np

from derotate.cocotb_tests.benches.pins import Clock, job, job_folder, pin, read


def _slots(settings: dict[str, Any], beats: int, chance: random.Random) -> Iterator[int | None]:
    """Yield each enabled clock's beat, or None in a gap. The first two bursts come as closely as they may."""
    for start in range(0, beats, settings["beats"]):
        yield from range(start, start + settings["beats"])
        gap = chance.randrange(2 * settings["beats"] + 2) if start and chance.random() < 0.4 else 0
        yield from [None] * (settings["period"] - settings["beats"] + gap)
    yield from [None] * 2 * (settings["latency"] + settings["output_beats"])


@cocotb.test()
async def block(dut: Any) -> None:
    settings, chance = job(), random.Random(0)
    stimulus = {pin(dut, name): raw.tolist() for name, raw in np.load(job_folder() / "stimulus.npz").items()}
    outputs = {name: pin(dut, name) for name in settings["outputs"]}
    clock, enable, valid_in, valid_out = Clock(dut), pin(dut, "ce"), pin(dut, "i_valid"), pin(dut, "o_valid")
    beats = len(next(iter(stimulus.values())))
    for cut in (settings["latency"] // 2 + 1, None):
        for signal in (*stimulus, valid_in):
            signal.value = 0
        enable.value = int(cut is not None)  # Reset must not depend on the enable.
        await clock.reset()
        observed: dict[str, list[int]] = {name: [] for name in (*outputs, "clock")}
        for now, beat in enumerate(_slots(settings, beats, chance)):
            if now == cut:
                break
            while chance.random() < 0.2:
                enable.value, valid_in.value = 0, chance.getrandbits(1)
                await clock.settle()
                await clock.rise()
            enable.value, valid_in.value = 1, int(beat is not None)
            for signal, values in stimulus.items():
                signal.value = values[chance.randrange(beats) if beat is None else beat]
            await clock.settle()
            values = {name: read(signal) for name, signal in outputs.items()} | {"clock": now}
            if read(valid_out):
                for name, value in values.items():
                    observed[name].append(value)
            await clock.rise()
    np.savez(job_folder() / "observed.npz", **observed)  # type: ignore[arg-type]
    assert observed["clock"], "the block gave nothing"
    assert observed["clock"][0] == settings["latency"], f"the latency is {observed['clock'][0]}"
    for name, expected in np.load(job_folder() / "expected.npz").items():
        got = np.array(observed[name])
        if name == "o_overflow":
            got = got.reshape(-1, settings["output_beats"]).max(axis=1)
        assert len(got) == len(expected), f"{name} has {len(got)} values, not {len(expected)}"
        for beat in np.flatnonzero(got != expected % (1 << len(str(outputs[name].value))))[:1]:
            raise AssertionError(
                f"{name}, beat {beat}: expected {expected[beat]}, observed bits {got[beat]:#x}"
            )
