"""Every preset's C header, compiled and held to the Python driver."""

import subprocess

import numpy as np
import pytest

from derotate.design.loading import PRESETS
from derotate.golden import changed, load_design
from derotate.link.grid import Role
from derotate.link.keys import QAM_ORDERS
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.ht import HT_RATES
from derotate.rtl import Driver
from derotate.rtl.core.radio.build import Build
from derotate.studies.handoff.rendering import render
from derotate.studies.handoff.software import has_word_index, software_facts

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror"]
RADIOS = [name for name, path in PRESETS.items() if 'core = "radio"' in path.read_text()]
PROGRAM = """#include <stdio.h>
#include "rx.h"
static void show(long long value) { printf("%%lld\\n", value); }
static inline void show_write(void *bus, uint32_t address, uint32_t word)
{ (void)bus; show(address); show(word); }
int main(void) { %s return 0; }
"""


class CHeader:
    """One design's header, and statements that are run with it."""

    def __init__(self, design, folder):
        self.build, self.folder = Build.of(design), folder
        self.design, self.facts = self.build.design, software_facts(self.build)
        (folder / "rx.h").write_bytes(render("radio/header.h", self.facts | {"top": "rx"}))

    def compile(self, statements, compiler=("gcc", "-std=c99")):
        (self.folder / "use.c").write_text(PROGRAM % "\n".join(statements))
        return subprocess.run([*compiler, *STRICT, "use.c"], cwd=self.folder, capture_output=True, text=True)

    def run(self, statements):
        assert (result := self.compile(statements)).returncode == 0, result.stderr[:3000]
        return list(map(int, subprocess.check_output([self.folder / "a.out"]).split()))


@pytest.fixture(scope="module", params=RADIOS)
def header(request, tmp_path_factory):
    return CHeader(load_design(request.param), tmp_path_factory.mktemp("header"))


def c_array(values):
    return "{" + ", ".join(map(str, values)) + "}"


def words_of(row):
    return np.frombuffer(row.tobytes() + bytes(-len(row) % 4), "<u4").tolist()


def test_every_field_of_every_beat_is_read_and_written_as_the_driver_does(header, rng):
    statements, expected = [], []
    for name, port in header.facts["streams"].items():
        count = port.samples_per_clock
        values = {f.name: rng.integers(f.format.lowest, f.format.highest + 1, count) for f in port.fields}
        for each in port.fields:  # The first sample has the sign bit, or the highest.
            values[each.name][0] = each.format.lowest + 1 if each.format.signed else each.format.highest
        row = port.pack(values)[0]
        for signal, stem in (("tdata", f"RX_{name.upper()}"), ("tuser", f"RX_{name.upper()}_USER")):
            if not (fields := getattr(port, signal)):
                continue
            given = c_array(f"{word}u" for word in words_of(row[port.columns[signal]]))
            statements += [f"{{ uint32_t given[{stem}_WORDS] = {given}, made[{stem}_WORDS] = {{0}};"]
            members, wanted = [], 0
            for each in fields:
                field, n = f"{stem}_{each.name.upper()}", each.column or 0
                value = int(values[each.name][n])
                members.append((each.name + (f"[{n}]" if each.column is not None else ""), value))
                wanted |= value % (1 << each.format.width) << each.offset
                statements += [f"show(RX_READ({field}, given, {n}));"]
                statements += [f"RX_WRITE({field}, made, {n}, -1); RX_WRITE({field}, made, {n}, {value});"]
                expected.append(value)
                if not n and each.offset % 32 + each.format.width <= 32:
                    statements.append(f"show(RX_GET({field}, given[{each.offset // 32}]));")
                    expected.append(value)
            words = [wanted >> low & 0xFFFFFFFF for low in range(0, port.signals[signal], 32)]
            show_words = [f"show(made[{n}]);" for n in range(len(words))]
            statements, expected = statements + show_words, expected + words
            if signal == "tdata" and port.is_input:
                statements += [f"struct rx_{name} beat;", *(f"beat.{key} = {x};" for key, x in members)]
                statements += [f"made[0] = ~0u; rx_pack_{name}(&beat, made);", *show_words]
                expected += words
            elif signal == "tdata":
                statements.append(f"struct rx_{name} beat; rx_unpack_{name}(given, &beat);")
                statements += [f"show(beat.{key});" for key, _ in members]
                expected += [value for _, value in members]
            statements.append("}")
    assert header.run(statements) == expected


def test_every_register_has_the_driver_s_address_and_fields(header):
    statements, expected = [], []
    for name, register in Driver(header.design).registers.table.items():
        stem, place = f"RX_{name.upper()}", (register.maps - 1, register.words - 1) if register.maps else ()
        arguments = f"({', '.join(map(str, place[: 1 + has_word_index(register)]))})" if place else ""
        values = {each.name: each.format.lowest + 1 for each in register.fields}
        word = " | ".join(f"RX_PUT({stem}_{key.upper()}, {value})" for key, value in values.items())
        statements += [f"show({stem}{arguments}); {{ static const uint32_t word = {word}; show(word);"]
        statements += [*(f"show(RX_GET({stem}_{key.upper()}, word));" for key in values), "}"]
        expected += [register.at(*place), register.word(**values), *values.values()]
    assert header.run(statements) == expected
    assert header.compile(["show(RX_DESIGN_HASH);"], ["g++", "-x", "c++", "-fsyntax-only"]).stderr == ""


def test_a_field_that_crosses_a_word_is_never_half_read(tmp_path):
    header = CHeader(load_design("nr-fr2"), tmp_path)
    assert header.compile(["show(RX_GET(RX_STATUS_GAIN, 0));"]).returncode == 0
    assert "negative" in header.compile(["show(RX_GET(RX_STATUS_NOISE, 0));"]).stderr


def frames_for(design):
    if design.nr:
        last = (10 << design.nr.numerology) - 1
        slots = [{}, {"nr.slot": last, "nr.n_id": 1023, "nr.n_scid": 1, "link.carrier_hz": 28.00008e9}]
        slots += [{"nr.slot": 4, "nr.cdm_groups": 2, "nr.first_block": 3, "nr.blocks": 62}]
        return [(each, each.link.grid) for each in (changed(design, keys) for keys in slots)]
    return [(design, design.link.grid if design.wifi else Header(HT_RATES[7], 100).grid)]


def descriptors_of(driver, program):
    fields = driver.ports.descriptors.tdata
    return [{f.name: word >> f.offset & f.format.highest for f in fields} for word in program.descriptors]


def lowest_first(grid):
    """Return a frame's roles, and the known values of its first layer."""
    return (np.fft.fftshift(x.reshape(*grid.roles.shape, -1)[..., 0], 1) for x in (grid.roles, grid.values))


def test_a_controller_in_c_loads_the_driver_s_maps(header):
    statements, expected, build = [], [], header.build
    for _, grid in frames_for(header.design):
        driver, (roles, values) = Driver(header.design), lowest_first(grid)
        program = driver.program(grid)
        sent, after_writes = descriptors_of(driver, program), np.array(program.after_writes)
        for count in np.unique(after_writes[after_writes > 0]):  # Each is first awaited by a new map.
            symbol = np.argmax(
                (after_writes == count) & (grid.trains | (count > after_writes[grid.trains].min()))
            )
            boost = int(np.any(abs(values[symbol][roles[symbol] == Role.TRAINING]) > 1.2))
            raw = build.formats["known"].round(values[symbol].astype(complex).view(float))
            statements += [f"{{ static const uint8_t roles[] = {c_array(roles[symbol])};"]
            statements += [f"static const int16_t values[] = {c_array(raw)};"] * (not build.is_seeded)
            known = "" if build.is_seeded else "values,"
            statements += [f"rx_load_map(show_write, 0, {sent[symbol]['map']}, roles, {known} {boost}); }}"]
        for write in program.writes:
            register = max(
                (r for r in driver.registers.table.values() if r.address <= write.address),
                key=lambda r: r.address,
            )
            used = register.word(**{each.name: -1 for each in register.fields})
            expected += [write.address, write.word & used]
    assert header.run(statements) == expected


def test_a_controller_in_c_works_out_the_driver_s_descriptors(header):
    calls = [(f"rx_constellation({points})", code) for code, points in enumerate(QAM_ORDERS)]
    for design, grid in frames_for(header.design):
        driver, (roles, values) = Driver(header.design), lowest_first(grid)
        sent, nr, in_map = descriptors_of(driver, driver.program(grid)), design.nr, {}
        for symbol in np.flatnonzero(np.isin(roles, (Role.PILOT, Role.TRAINING)).any(axis=1)):
            fields = sent[symbol]
            if nr:
                seeded = symbol if grid.trains[symbol] else nr.dmrs_first
                calls += [
                    (f"rx_nr_seed({nr.slot}, {seeded}, {nr.n_id}, {nr.n_scid})", fields["known"]),
                    (f"rx_nr_prefix({nr.slot}, {symbol})", fields["prefix"]),
                    (f"rx_nr_turn({nr.slot}, {symbol}, {design.link.carrier_hz:.0f}u)", fields["turn"]),
                ]
            elif len(pilots := values[symbol][roles[symbol] == Role.PILOT]):
                turns = np.angle(pilots / in_map.setdefault(fields["map"], pilots)) / (np.pi / 2)
                quarters = c_array(np.rint(turns).astype(int) % 4)
                calls.append((f"rx_pilot_turns((uint8_t[]){quarters}, {len(pilots)})", fields["known"]))
    assert len({value for _, value in calls[len(QAM_ORDERS) :]}) > 1
    assert header.run([f"show({call});" for call, _ in calls]) == [value for _, value in calls]
