"""Names and comments for the Verilog that Yosys wrote. Nothing here changes the logic."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from typing import Any

from derotate.rtl.pipeline.hierarchy import summary

_MODULE = re.compile(r"(?ms)^module (\S+?) ?\(.*?^endmodule\n")
_NAME = re.compile(r"\\\S+ |(?<![\w'$])[A-Za-z_]\w*")
_PIN = re.compile(r"    \.(\\\S+ |\w+)(\(.*)")
_INSTANCE = re.compile(r"  (\\\S+ |\w+) (\\\S+ |\w+) \(")
_TEMPORARY = re.compile(r"(?m)(?<!\*\)\n)^  wire (\[\d+:0\] )?(_\d+_);\n")
_NAMELESS = r"_\d+_|\\?(\$signature|own)__\w+(\$\d+)? ?"
_MEMORY_USES = (
    r"(?m)^ +(?P<read>_\d+_) <= (?P<memory>[^_\s]\S*? ?)\[(?P<read_address>.*)\];$",
    r"(?m)^    case \((?P<address>.*)\)  // (?P<memory>.*)\n +\S+ (?P<read>_\d+_) <= ",
    r"(?m)^    if \((?P<write>.*)\)\n +(?P<memory>\S+? ?)\[(?P<write_address>.*)\] <= (?P<write_data>.*);$",
)
_COMMENT_WIDTH = 107


def with_plain_names(verilog: str) -> str:
    """Return modules with no `$` in a name, a name for each memory's register, and no needless copies."""
    modules = {found[1]: _without_copies(found[0]) for found in _MODULE.finditer(verilog)}
    names = {module: _new_names(text) for module, text in modules.items()}
    return "".join(_renamed(text, names[module], names) for module, text in modules.items())


def with_comments(verilog: str, fragment: Any, top: str) -> str:
    """Put above each module but the top what its source says of it. `fragment` is the elaborated design."""
    comments = dict(pair for child in _children(fragment, f"{top}_") for pair in _comments(*child))
    return re.sub(r"(?m)^module (\w+)\(", lambda found: comments.get(found[1], "") + found[0], verilog)


def _children(fragment: Any, prefix: str) -> list[tuple[Any, str]]:
    return [(child, f"{prefix}_{name}") for child, name, _ in fragment.subfragments]


def _comments(fragment: Any, module: str) -> Iterator[tuple[str, str]]:
    origins = fragment.origins or ()
    comment = next((one.comment for one in origins if isinstance(getattr(one, "comment", None), list)), None)
    paragraphs = comment or [summary(type(one)) for one in origins[:-1][:1]]
    lines = [line for text in paragraphs for line in textwrap.wrap(_ascii(text), _COMMENT_WIDTH)]
    yield module, "\n" + "".join(f"// {line}\n" for line in lines)
    for child in _children(fragment, module):
        yield from _comments(*child)


def _ascii(text: str) -> str:
    """Some vendors' tools read nothing else."""
    return unicodedata.normalize("NFKD", text.replace("·", "*")).encode("ascii", "ignore").decode()


def _without_copies(module: str) -> str:
    """Drop each temporary wire that only repeats another of its width, or that nothing names."""
    widths = {name: bits for bits, name in _TEMPORARY.findall(module)} | {"rst": ""}
    copy = re.compile(r"(?m)^  assign (_\d+_) = (_\d+_|rst);\n")
    originals = {a: b for a, b in copy.findall(module) if a in widths and widths[a] == widths.get(b)}

    def original(found: re.Match[str]) -> str:
        name = found[0]
        while name in originals:
            name = originals[name]
        return name

    module = copy.sub(lambda line: "" if line[1] in originals else line[0], module)
    used = set(re.findall(r"\b_\d+_\b", _TEMPORARY.sub("", module))) - set(originals)
    module = _TEMPORARY.sub(lambda line: line[0] * (line[2] in used or line[2] in originals.values()), module)
    return re.sub(r"\b_\d+_\b", original, module)


def _new_names(module: str) -> dict[str, str]:
    old = dict.fromkeys(_NAME.findall(re.sub(r"(?m)^    \.\S+? ?\(", "", module)))
    wanted = {name: re.sub(r"\$\d+|\$|^\\| $", "", name) for name in old if "$" in name}
    # Amaranth has no name for a port that is only a part of a signal.
    for whole, parts in re.findall(r"(?m)^  assign (\S+) += (.*port\$.*);", module):
        for port in re.findall(r"\\port\$\S+ ", parts):
            wanted[port] = wanted[port] if whole[0] == "_" else f"{_stem(whole)}_bits"
    for port, whole in re.findall(r"(?m)^  assign (\\port\$\S+ ) = ([a-z\\][^\s\[;]*)", module):
        wanted[port] = f"{_stem(whole)}_bits"
    wanted |= _memory_pins(module)
    taken, new = {name.strip("\\ ") for name in old}, {}
    for name, stem in wanted.items():
        # A name that only loses its `$` is counted even if it is free, since it might be a keyword.
        count = 1 if "_" in stem and stem != _stem(name.strip()) else 2
        while (plain := stem if count == 1 else f"{stem}_{count}") in taken:
            count += 1
        taken.add(plain)
        new[name] = plain if plain.isidentifier() else f"\\{plain} "
    return new


def _memory_pins(module: str) -> dict[str, str]:
    """Name for its memory each read register, and each pin that has no better name."""
    wanted = {}
    for pattern in _MEMORY_USES:
        for found in re.finditer(pattern, module):
            for role, name in found.groupdict().items():
                if role != "memory" and re.fullmatch(_NAMELESS, name):
                    wanted[name] = f"{_stem(found['memory'].strip())}_{role}"
    for name, register in re.findall(r"(?m)^  assign (\S+ ?) = (_\d+_);", module):
        if register in wanted and re.fullmatch(_NAMELESS, name):
            wanted[name] = f"{wanted[register]}_data"
    return wanted


def _stem(name: str) -> str:
    return re.sub(r"\W", "_", re.sub(r"\$\d+|[$\\]", "", name))


def _renamed(module: str, own: dict[str, str], all_names: dict[str, dict[str, str]]) -> str:
    def renamed(text: str) -> str:
        return _NAME.sub(lambda name: own.get(name[0], name[0]), text)

    lines, pins = [], {}
    for line in module.splitlines():
        if (instance := _INSTANCE.fullmatch(line)) and instance[1] in all_names:
            pins = all_names[instance[1]]
        pin = _PIN.fullmatch(line)
        lines.append(f"    .{pins.get(pin[1], pin[1])}{renamed(pin[2])}" if pin else renamed(line))
    return "\n".join(lines) + "\n"
