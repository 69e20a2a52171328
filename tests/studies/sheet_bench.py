"""A bench that knows only a data sheet's text: it imports nothing of derotate, and reads no other file."""

import re
import subprocess

import numpy as np

INPUTS = ("s_axis", "s_axis_channel")
BENCH = """
module bench;
  {declarations}
  {top} core ({connections});
  reg [{bits}-1:0] beats [0:{count}-1];
  integer sent = 0, clock = 0;
  initial begin $readmemh("beats.hex", beats); clk = 0; rst = 1; m_axis_tready = 1; end
  always #5 clk = !clk;
  always @(posedge clk) begin
    if (!rst && s_axis_tvalid && s_axis_tready) begin
      if (sent == 0) clock = 0;
      sent = sent + 1;
    end
    if (!rst && m_axis_tvalid !== 0) $display("%0d %h %h", clock, m_axis_tdata, m_axis_tuser);
    rst <= 0;
    s_axis_tvalid <= sent < {count};
    s_axis_channel_tvalid <= sent < {count};
    {{{signals}}} <= beats[sent];
    clock = clock + 1;
    if (clock > {clocks}) $finish;
  end
endmodule
"""


def numbers(ranges):
    ends = re.findall(r"(\d+)(?:\.\.(\d+))?", ranges)
    return [n for first, last in ends for n in range(int(first), int(last or first) + 1)]


class Sheet:
    def __init__(self, text):
        self.text = text
        self.size, self.frame = int(self.find(r"N = (\d+)")), int(self.find(r"A frame has (\d+)"))
        self.latency, self.period = (
            int(self.find(r"Latency \| (\d+)")),
            int(self.find(r"one symbol in (\d+)")),
        )
        self.ports = re.findall(r"(?m)^\| `(\w+)` \| (input|output) \| (\d+)", text)
        self.fields = re.findall(r"\| `(\w+)` \| \d+:(\d+) \| `(\w+)` \| `fxp-([su])(\d+)/(-?\d+)", text)
        self.ignored, self.zero = (
            {re.sub("_(re|im)$", "", name) for name in re.findall(rf"`(\w+)` \| `\S+` \| \*\*{mark}", text)}
            for mark in ("Ignored", "Always 0")
        )
        self.active, self.fixed = (
            numbers(self.find(f"- {name}: (.*)")) for name in ("Active", "Fixed pilots")
        )
        self.known, self.data = np.zeros((2, self.frame, self.size), dtype=bool)
        for row in self.find(r"(?s)\| Data \|\n\S+\n(.*?)\n\n").splitlines():
            symbols, pilots, training, data = map(numbers, row.split("|")[1:-1])
            self.known[np.ix_(symbols, pilots + training)] = self.data[np.ix_(symbols, data)] = True
        self.constellations = re.findall(r"\| (\d+) \| (\d+) \| odd multiples of (\S+), up to ±(\S+)", text)

    def find(self, pattern):
        return re.search(pattern, self.text)[1]

    def walk(self, trajectory):
        """Return the radians by which a trajectory turns each sample against the first."""
        if "The search cuts" not in self.text:
            return np.zeros(self.size)
        segments, steps = int(self.find(r"J = (\d+)")), np.array(self.find("radians: (.*)").split(","), float)
        digits = np.unravel_index(trajectory, [len(steps)] * (segments - 1))
        return np.cumsum([0, *steps[list(digits)]])[np.arange(self.size) * segments // self.size]

    def points(self, rng):
        """Return a frame of the largest constellation, and that constellation's code."""
        code, order, step, largest = map(float, self.constellations[-1])
        real, imaginary = rng.choice(np.arange(-largest, largest + step, 2 * step), (2, *self.data.shape))
        return (real + 1j * imaginary * (order > 2)) * (self.known | self.data), code

    def simulate(self, folder, verilog, values):
        """Return the clock and the fields of each output beat, for input fields of shape (symbols, N)."""
        count, words = values["sample"].size, {}
        for signal, low, name, _, width, fraction in self.fields:
            if signal.startswith("s_"):
                value = values[re.sub("_(re|im)$", "", name)].ravel()
                raw = np.rint((value.imag if name.endswith("_im") else value.real) * 2 ** int(fraction))
                words[signal] = words.get(signal, 0) + (
                    raw.astype(int).astype(object) % 2 ** int(width) << int(low)
                )
        words |= {f"{port}_tlast": np.arange(1, count + 1) % self.size == 0 for port in INPUTS}
        widths, beats = {name: int(bits) for name, _, bits in self.ports}, np.zeros(count, dtype=object)
        for signal, word in words.items():
            beats = (beats << widths[signal]) + word
        bench = BENCH.format(
            top=self.find(r"# (\w+)"),
            declarations=" ".join(
                f"{'reg' if way == 'input' else 'wire'} [{bits}-1:0] {name};"
                for name, way, bits in self.ports
            ),
            connections=", ".join(f".{name}({name})" for name in widths),
            signals=", ".join(words),
            bits=sum(widths[signal] for signal in words),
            count=count,
            clocks=self.latency + count // self.size * self.period,
        )
        (folder / "beats.hex").write_text("\n".join(f"{beat:x}" for beat in beats))
        (folder / "bench.v").write_text(verilog + bench)
        subprocess.run(["iverilog", "-o", "bench", "bench.v"], cwd=folder, check=True)
        printed = subprocess.run(["vvp", "bench"], cwd=folder, capture_output=True, text=True).stdout
        clocks, tdata, tuser = zip(*map(str.split, printed.splitlines()), strict=True)
        outputs = {"clock": np.array(clocks, dtype=int)}
        for signal, low, name, sign, width, fraction in self.fields:
            if column := {"m_axis_tdata": tdata, "m_axis_tuser": tuser}.get(signal):
                offset = (sign == "s") << int(width) - 1
                raw = [((int(word, 16) >> int(low)) + offset) % 2 ** int(width) - offset for word in column]
                outputs[name] = np.array(raw) / 2 ** int(fraction)
        return {name: value.reshape(-1, self.size) for name, value in outputs.items()}
