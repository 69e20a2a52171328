"""The cocotb bench for a core: one test for each scenario of the job. It runs inside the simulator."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

import cocotb
import numpy as np

from derotate.cocotb_tests.benches.pins import Clock, job, job_folder, pin, read


class Stream:
    def __init__(self, dut: Any, prefix: str, widths: dict[str, int]) -> None:
        self.valid, self.ready = pin(dut, f"{prefix}_tvalid"), pin(dut, f"{prefix}_tready")
        self.signals = [pin(dut, f"{prefix}_{name}") for name in widths]
        for signal, (name, width) in zip(self.signals, widths.items(), strict=True):
            found = len(str(signal.value))
            assert found == width, f"{prefix}_{name} has {found} bits, and the design needs {width}"
        self.widths = list(widths.values())
        self.sizes = [-(-width // 8) for width in self.widths]

    def beats(self, rows: np.ndarray) -> list[tuple[int, ...]]:
        columns = np.split(rows, np.cumsum(self.sizes)[:-1], axis=1)
        return list(
            zip(*([int.from_bytes(row.tobytes(), "little") for row in c] for c in columns), strict=True)
        )

    def rows(self, beats: list[tuple[int, ...]]) -> np.ndarray:
        parts = (
            value.to_bytes(size, "little")
            for beat in beats
            for value, size in zip(beat, self.sizes, strict=True)
        )
        return np.frombuffer(b"".join(parts), dtype=np.uint8).reshape(-1, sum(self.sizes))


class Source:
    """Keeps a beat on offer until it is taken, and shows inverted data while it offers nothing."""

    def __init__(self, stream: Stream, rows: np.ndarray) -> None:
        self._stream, self._beats = stream, stream.beats(rows)
        self.restart()

    def restart(self) -> None:
        self.sent, self.offering = 0, False
        self._shown: tuple[bool, int] | None = None
        for signal in (self._stream.valid, *self._stream.signals):
            signal.value = 0

    def drive(self, willing: bool) -> None:
        self.offering = (self.offering or willing) and self.sent < len(self._beats)
        if self._shown != (self.offering, self.sent) and self._beats:
            self._shown = (self.offering, self.sent)
            self._stream.valid.value = int(self.offering)
            beat = self._beats[self.sent % len(self._beats)]
            for signal, value, width in zip(self._stream.signals, beat, self._stream.widths, strict=True):
                signal.value = value if self.offering else value ^ (1 << width) - 1

    def taken(self) -> bool:
        moved = bool(read(self._stream.ready)) and self.offering
        if moved:
            self.sent, self.offering = self.sent + 1, False
        return moved


@dataclass
class Record:
    first_input: int | None = None
    first_output: int | None = None
    tlast_clocks: list[int] = field(default_factory=list)
    fault: str | None = None


class CoreBench:
    def __init__(self, dut: Any, vectors: Any) -> None:
        self.settings = job()
        samples, channel, self.output = (Stream(dut, *port) for port in self.settings["ports"].items())
        self.sources = [Source(samples, vectors["samples"]), Source(channel, vectors["channel"])]
        self.clock, self.willing = Clock(dut), vectors["willing"].tolist()
        self.wanted = len(vectors["expected"])
        self.observed: list[tuple[int, ...]] = []
        self.record = Record()

    async def run(self, clocks: int | None) -> None:
        """Reset, and run for `clocks` or else until all beats are out and no further one comes."""
        self.observed, self.record = [], Record()
        for source in self.sources:
            source.restart()
        self.output.ready.value = 0
        await self.clock.reset()
        await self.clock.settle()
        if self.settings.get("has_start_values"):
            for signal in self.output.signals:
                read(signal)
        clock, idle, waiting = 0, 0, None
        while clock != clocks:
            done = len(self.observed) >= self.wanted
            if done and (idle > self.settings["latency"] or len(self.observed) > self.wanted):
                assert len(self.observed) == self.wanted, "the core gives more beats than it was sent"
                return
            assert idle < self.settings["patience"], (
                f"the core hangs after {len(self.observed)} of {self.wanted} beats"
            )
            *offers, ready = (True, True, True) if done else self.willing[clock % len(self.willing)]
            for source, willing in zip(self.sources, offers, strict=True):
                source.drive(willing)
            self.output.ready.value = int(ready)
            await self.clock.settle()
            moved = any([source.taken() for source in self.sources])  # noqa: C419 (each source must see its handshake)
            if moved and self.record.first_input is None:
                self.record.first_input = clock
            beat = tuple(map(read, self.output.signals)) if read(self.output.valid) else None
            assert waiting in (None, beat), (
                f"m_axis changed while it was stalled, at beat {len(self.observed)}"
            )
            waiting = None if ready else beat
            if beat and ready:
                self._accept(beat, clock)
            idle = 0 if moved or (beat and ready) else idle + (ready and all(offers))
            await self.clock.rise()
            clock += 1

    def _accept(self, beat: tuple[int, ...], clock: int) -> None:
        if not self.observed:
            self.record.first_output = clock
        self.observed.append(beat)
        if beat[-1]:
            self.record.tlast_clocks.append(clock)


@cocotb.test()
@cocotb.parametrize(scenario=job().get("scenarios", []))
async def core(dut: Any, scenario: str) -> None:
    vectors, bench, record = np.load(job_folder() / f"{scenario}.npz"), None, Record()
    try:
        bench = CoreBench(dut, vectors)
        for clocks in (*vectors["resets"].tolist(), None):
            await bench.run(clocks)
    except AssertionError as fault:
        (bench.record if bench else record).fault = str(fault).splitlines()[0]
        raise
    finally:
        (job_folder() / f"{scenario}.json").write_text(json.dumps(asdict(bench.record if bench else record)))
        if bench:
            np.save(job_folder() / f"{scenario}.npy", bench.output.rows(bench.observed))
    assert bench.observed == bench.output.beats(vectors["expected"]), (
        "the output differs from the bit-true model"
    )
