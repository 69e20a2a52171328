"""List the measured tables that no longer rest on today's Verilog or bits, and measure them again.

    python benchmarks/stale.py [--list] [PATTERN ...]

A pattern, such as 'quality/*', chooses tables. The status is 1 if any of them is left stale. Tables of real
captures need the folder that DEROTATE_TEST_DATA names.
"""

import argparse
import os
import shlex
import subprocess
import sys
from fnmatch import fnmatch
from pathlib import Path

import figures
from digests import digests


def why_stale(name: str) -> str | None:
    if (recorded := figures.stored()[name].get("rests_on")) is None:
        return "no digest was recorded"
    changed = [probe for probe, digest in digests(name).items() if recorded.get(probe) != digest]
    return f"changed: {'; '.join(changed)}" if changed else None


def runnable(command: str) -> list[str] | None:
    """Return a recorded command with this machine's paths, or None if its data is not here."""
    _, *words = shlex.split(command.replace(" --out PATH", ""))
    data = os.environ.get("DEROTATE_TEST_DATA")
    if "PATH" in words:
        if not data:
            return None
        folder = "oscillators" if "--oscillators" in words else "wifi"
        words[words.index("PATH")] = str(Path(data).absolute() / folder)
    return [sys.executable, *words]


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], metavar="PATTERN")
    parser.add_argument("--list", action="store_true", help="measure nothing")
    options = parser.parse_args(arguments)
    names = [name for name in figures.stored() if any(fnmatch(name, it) for it in options.patterns)]
    if not names:
        parser.error(f"no table matches. There are: {', '.join(figures.stored())}")
    stale = {}
    for name in names:
        if reason := why_stale(name):
            stale[name] = figures.stored()[name]["command"]
            print(f"{name}: {reason}", flush=True)
    for command in () if options.list else dict.fromkeys(stale.values()):
        if any(own == command and why_stale(name) for name, own in stale.items()):
            words = runnable(command)
            print(f"\n{'Running' if words else 'Set DEROTATE_TEST_DATA for'}: {command}", flush=True)
            if words and subprocess.run(words, cwd=figures.ROOT).returncode:
                print(f"Failed: {command}")
    left = [name for name in stale if why_stale(name)]
    print(f"{len(left)} of {len(names)} tables are stale.")
    return int(bool(left))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
