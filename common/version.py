"""Which derotate this is, for generated files and for keys of cached work."""

import hashlib
from functools import cache
from importlib import metadata, util
from pathlib import Path

VERSION = metadata.version("derotate")
LAYERS = ("common", "link", "design", "golden", "fixedpoint", "rtl", "cocotb_tests", "studies", "scripts")


@cache
def source_digest(last_layer: str) -> str:
    """Return a hash of the source up to `last_layer`, so that cached work never outlives its code."""
    digest = hashlib.sha256(VERSION.encode())
    for layer in LAYERS[: LAYERS.index(last_layer) + 1]:
        spec = util.find_spec(f"derotate.{layer}")
        assert spec and spec.origin
        for path in sorted(Path(spec.origin).parent.rglob("*")):
            if path.suffix in (".py", ".cpp", ".j2", ".toml"):
                digest.update(path.read_bytes())
    return digest.hexdigest()
