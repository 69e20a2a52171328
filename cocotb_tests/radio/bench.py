"""The cocotb bench for a radio core: one test for each script of the job. It runs inside the simulator."""

from typing import Any

import cocotb
import numpy as np

from derotate.cocotb_tests.benches.core import Source, Stream
from derotate.cocotb_tests.benches.pins import Clock, job, job_folder, pin, read
from derotate.cocotb_tests.radio.script import Action

_LITE_INPUTS = ("awaddr", "awvalid", "wdata", "wstrb", "wvalid", "bready", "araddr", "arvalid", "rready")
_LITE_OUTPUTS = ("awready", "wready", "bresp", "bvalid", "arready", "rdata", "rresp", "rvalid")


class Sink:
    """Takes an output's beats, and holds it to AXI's rule that a stalled beat stays."""

    def __init__(self, stream: Stream, name: str) -> None:
        self.stream, self._name, self._ready = stream, name, False
        self.beats: list[tuple[int, ...]] = []
        self.clocks: list[int] = []
        self._waiting: tuple[int, ...] | None = None
        stream.ready.value = 0

    def drive(self, ready: bool) -> None:
        if ready != self._ready:
            self.stream.ready.value, self._ready = int(ready), ready

    def taken(self, clock: int) -> bool:
        beat = tuple(map(read, self.stream.signals)) if read(self.stream.valid) else None
        assert self._waiting in (None, beat), (
            f"{self._name} changed while it was stalled, at beat {len(self.beats)}"
        )
        self._waiting = None if self._ready else beat
        if beat and self._ready:
            self.beats.append(beat)
            self.clocks.append(clock)
        return bool(beat) and self._ready


class Master:
    """Makes one AXI4-Lite access at a time. When it is unwilling, a write's data comes after its address."""

    def __init__(self, dut: Any, accesses: np.ndarray) -> None:
        self._pins = {name: pin(dut, f"s_axi_{name}") for name in _LITE_INPUTS + _LITE_OUTPUTS}
        self._accesses, self._shown = accesses.tolist(), dict[str, int]()
        self.answers: list[tuple[int, int]] = []
        self._owed: list[str] | None = None
        self._set(**dict.fromkeys(_LITE_INPUTS, 0))

    def drive(self, willing: bool, may_start: bool) -> None:
        if self._owed is None and willing and may_start:
            action, address, word, strobes = self._accesses[len(self.answers)]
            self._owed = ["aw", "w"] if action == Action.WRITE else ["ar"]
            if action != Action.WRITE:
                word ^= 0xFFFFFFFF  # A read must not find its answer on the bus.
            self._set(**{f"{self._owed[0]}addr": address}, wdata=word, wstrb=strobes)
            willing = len(self.answers) % 3 > 0
        owed = self._owed or []
        data = "w" in owed and (willing or bool(self._shown["wvalid"]))
        self._set(awvalid="aw" in owed, wvalid=data, arvalid="ar" in owed, bready=willing, rready=willing)

    def answered(self) -> bool:
        """Return whether an access ended on this clock."""
        if self._owed is None:
            return False
        action, _, mask, _ = self._accesses[len(self.answers)]
        pins, back = self._pins, "b" if action == Action.WRITE else "r"
        if not (read(pins[f"{back}valid"]) and self._shown[f"{back}ready"]):
            self._owed = [x for x in self._owed if not (self._shown[f"{x}valid"] and read(pins[f"{x}ready"]))]
            return False
        assert not self._owed, "s_axi answered an access that it had not taken"
        self._owed, word = None, read(pins["rdata"]) if back == "r" else 0
        if action == Action.POLL and not word & mask:
            return False
        self.answers.append((read(pins[f"{back}resp"]), word))
        return True

    def _set(self, **values: int) -> None:
        for name, value in values.items():
            if self._shown.get(name) != value:
                self._pins[name].value = self._shown[name] = int(value)


class RadioBench:
    def __init__(self, dut: Any, script: Any) -> None:
        self._dut, self._script, self._settings = dut, script, job()
        samples, descriptors, *self._outputs = (
            Stream(dut, *port) for port in self._settings["ports"].items()
        )
        self._sources = [Source(samples, script["samples"]), Source(descriptors, script["descriptors"])]
        self._gates = [_sparse(script[f"{name}_gates"]) for name in ("samples", "descriptors", "accesses")]
        self._restart()

    def _restart(self) -> None:
        for source in self._sources:
            source.restart()
        self._master = Master(self._dut, self._script["accesses"])
        self._sinks = [Sink(*each) for each in zip(self._outputs, ("m_axis", "m_axis_status"), strict=True)]
        self._sample_clocks: list[int] = []
        self._stalled = 0

    async def run(self, clocks: int | None) -> None:
        """Reset, and run for `clocks` or else until the last access is answered and all results are out."""
        self._restart()
        timer, master, (samples, descriptors), sinks = (
            Clock(self._dut),
            self._master,
            self._sources,
            self._sinks,
        )
        willing, accesses = self._script["willing"].tolist(), len(self._script["accesses"])
        wanted, most = self._script["wanted"].tolist()
        await timer.reset()
        clock = idle = 0
        while clock != clocks and (len(master.answers) < accesses or len(sinks[0].beats) < wanted):
            assert idle < self._settings["patience"], (
                f"the core hangs after {samples.sent} samples and {len(sinks[1].beats)} status beats"
            )
            assert max(len(sink.beats) for sink in sinks) <= most, (
                "the core gives more beats than it was sent"
            )
            may, done = (
                willing[clock % len(willing)],
                (len(sinks[1].beats), len(master.answers), samples.sent),
            )
            opened = [
                all(count >= least for count, least in zip(done, gates.get(beat, ()), strict=False))
                for gates, beat in zip(self._gates, (samples.sent, descriptors.sent, done[1]), strict=True)
            ]
            samples.drive(may[0] and opened[0])
            descriptors.drive(may[1] and opened[1])
            master.drive(may[2], opened[2] and done[1] < accesses)
            sinks[0].drive(may[3])
            sinks[1].drive(may[4])
            await timer.settle()
            moved = [
                samples.taken(),
                descriptors.taken(),
                master.answered(),
                *(s.taken(clock) for s in sinks),
            ]
            self._sample_clocks += [clock] * moved[0]
            self._stalled += samples.offering
            idle = 0 if any(moved) else idle + all(may[3:])
            await timer.rise()
            clock += 1

    def played(self) -> dict[str, Any]:
        results, status = self._sinks
        return {
            "results": results.stream.rows(results.beats),
            "status": status.stream.rows(status.beats),
            "answers": np.array(self._master.answers, dtype=np.int64).reshape(-1, 2),
            "sample_clocks": np.array(self._sample_clocks, dtype=np.int64),
            "status_clocks": np.array(status.clocks, dtype=np.int64),
            "last_beat_clocks": np.array(
                [c for c, b in zip(results.clocks, results.beats, strict=True) if b[-1]]
            ),
            "stalled_samples": self._stalled,
        }


def _sparse(gates: np.ndarray) -> dict[int, list[int]]:
    return {beat: gates[beat].tolist() for beat in np.flatnonzero(gates.any(axis=1)).tolist()}


@cocotb.test()
@cocotb.parametrize(name=job().get("scripts", []))
async def radio(dut: Any, name: str) -> None:
    script = dict(np.load(job_folder() / f"{name}.npz"))
    bench = RadioBench(dut, script)
    try:
        for clocks in (*script["resets"].tolist(), None):
            await bench.run(clocks)
    finally:
        np.savez(job_folder() / f"{name}_played.npz", **bench.played())
