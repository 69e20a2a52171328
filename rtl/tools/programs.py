"""Yosys and nextpnr, native or from their WebAssembly packages."""

import os
import platform
import shutil
import subprocess
import sys
from dataclasses import dataclass
from importlib import metadata, util
from pathlib import Path

from derotate.common.errors import InputError
from derotate.common.files import cached_folder
from derotate.common.wasm import check_address_space, check_memory_sufficed, wasm_environment
from derotate.rtl.tools.export import Tell


@dataclass(frozen=True)
class Tool:
    name: str
    command: list[str]
    env: dict[str, str]


def find_tool(program: str, tell: Tell) -> Tool:
    """Return a native tool, or else its YoWASP package."""
    name, stem = program.partition("-")[0], program.replace("-", "_")
    if native := shutil.which(program):
        return Tool(name, [native], dict(os.environ))
    if not util.find_spec(package := f"yowasp_{stem}"):
        raise InputError(
            f"{program} was not found. Install it, or in the project's folder: pip install '.[synth]'"
        )
    check_address_space(program)
    command = [sys.executable, "-c", f"import sys, {package}; sys.exit({package}.run_{stem}(sys.argv[1:]))"]

    # YoWASP writes its machine code in place, where another run may be reading. So it does that in a draft.
    def prepare(folder: Path) -> None:
        tell(f"Compiling {program} for this machine, once; this can take two minutes")
        result = subprocess.run(
            [*command, "--version"], env=wasm_environment(folder), capture_output=True, text=True
        )
        if result.returncode:
            check_memory_sufficed(program, result.stderr)
            raise InputError(f"{program} failed: {result.stderr.strip()[-600:]}")

    facts: list[object] = [package, platform.machine(), *map(metadata.version, (package, "wasmtime"))]
    return Tool(name, command, wasm_environment(cached_folder("yowasp", facts, prepare)))
