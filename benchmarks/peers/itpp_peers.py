"""Builds the C++ programs on IT++ that the models are timed against."""

import subprocess
import sys
from pathlib import Path


def build_peer(name: str, folder: Path) -> Path:
    """Return the program made of `name`.cpp, or exit with status 2."""
    source, program = Path(__file__).with_name(f"{name}.cpp"), folder / name
    try:
        subprocess.run(["g++", "-O3", "-march=native", source, "-litpp", "-o", program], check=True)
    except (OSError, subprocess.CalledProcessError):
        print(f"{source.name} could not be built. Install g++ and IT++ (libitpp-dev).", file=sys.stderr)
        sys.exit(2)
    return program
