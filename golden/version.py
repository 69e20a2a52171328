"""Which derotate this is, for generated files and for keys of cached work."""

import hashlib
from functools import cache
from importlib import metadata, util
from pathlib import Path

VERSION = metadata.version("derotate")


@cache
def source_digest(*layers: str) -> str:
    """Return a hash of the source of `layers`, so that cached work never outlives the code that made it."""
    digest = hashlib.sha256(VERSION.encode())
    for layer in layers:
        spec = util.find_spec(f"derotate.{layer}")
        assert spec and spec.origin
        for path in sorted(Path(spec.origin).parent.rglob("*")):
            if path.suffix in (".py", ".cpp", ".j2", ".toml"):
                digest.update(path.read_bytes())
    return digest.hexdigest()
