import contextlib
import json
import random
import zipfile

import numpy as np
import openpyxl
import pytest

from derotate.common.readers.tables import parse_measurement, read_measurement
from derotate.golden import InputError

OFFSETS, LEVELS = (100.0, 1500.0, 10_000.0, 1e6), (-60.5, -80.0, -95.25, -130.0)
ROWS = "100,-60.5\n1500,-80\n10000,-95.25\n1000000,-130\n"
KILOHERTZ = "0.1,-60.5\n1.5,-80\n10,-95.25\n1000,-130\n"
CLEAN = "offset_hz,dbc_hz\n" + ROWS
GERMAN = ROWS.replace(",", ";").replace(".", ",")
PAIRS = list(zip(OFFSETS, LEVELS, strict=True))

FORMS = {
    "no header": ROWS,
    **{
        f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", " ", "   ", " | ", ", ", ": ")
    },
    "decimal commas": "Frequenz;Pegel\n" + GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": '"100","-60,5"\n"1500","-80"\n"10000","-95,25"\n"1000000","-130"',
    "thousands": "100\t-60.5\n1,500\t-80\n10,000\t-95.25\n1,000,000\t-130",
    "thousands with points": "100;-60,5\n1.500;-80\n10.000;-95,25\n1.000.000;-130",
    "thousands with spaces": "100;-60,5\n1\u202f500;-80\n10\u00a0000;-95,25\n1 000 000;-130",
    "exponents": "1E+02,-6.05E+01\n1.500e3,-80\n1e4,-95.25\n1.E6,-130",
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "title and remarks": "10 MHz OCXO at 25 C\n\n# by Jo\n"
    + CLEAN.replace("80\n", "80 # spur\n,\n% x\n")
    + "End",
    "title with a frequency": "Phase noise at 2.4 GHz\n" + ROWS,
    "title with a frequency, spaces": "100 MHz OCXO at 25 C\n" + ROWS.replace(",", " "),
    "unit in the header": "Offset (kHz),L(f) [dBc/Hz]\n" + KILOHERTZ,
    **{f"unit {unit}": f"Offset {unit},L\n" + KILOHERTZ for unit in ("(K Hz)", "k_hz", "kilo-hertz", "[㎑]")},
    "the symbol fm": "F_M_HZ,L\n" + ROWS,
    "unit in a name": "OFFSET_KHZ,DBC_HZ\n" + KILOHERTZ,
    "unit in a header of words": "Offset frequency in kHz   Phase noise in dBc/Hz\n"
    + KILOHERTZ.replace(",", " "),
    "unit in a row of its own": "Offset,Level\nkHz,dBc/Hz\n" + KILOHERTZ,
    "unit in a comment": "# offsets in kHz\n# measured on Monday\nf,L\n" + KILOHERTZ,
    "unit in a longer remark": "# Offset from the carrier in kHz, run 3\nStart (MHz),1\n" + KILOHERTZ,
    "unit in a commented header": "# f/kHz, L\n" + KILOHERTZ,
    "unit beside a carrier": "Offset (kHz),Phase noise at 2.4 GHz\n" + KILOHERTZ,
    "units in cells": "100 Hz -60.5 dBc/Hz\n1.5 kHz -80 dBc/Hz\n10kHz -95.25dBc/Hz\n1 MHz -130 dBc/Hz",
    "prefixes in cells": "100,-60.5\n1.5k,-80\n10K,-95.25\n1M,-130",
    "unsorted and repeated": "10000,-95.25\n" + ROWS + "100,-60.5",
    "repeated header": CLEAN + CLEAN,
    "columns swapped": "dBc/Hz,Hz\n" + "".join(f"{level},{offset}\n" for offset, level in PAIRS),
    "row numbers": ",f,L\n" + "".join(f"{row},{f},{level}\n" for row, (f, level) in enumerate(PAIRS)),
    "labels": "".join(f"Marker {row},{f},{level}\n" for row, (f, level) in enumerate(PAIRS)),
    "other columns": "Offset,Temp,dBc/Hz,Note\n" + "".join(f"{f},-40,{level},ok\n" for f, level in PAIRS),
    "empty first column": "".join(f",{line},\n" for line in CLEAN.split()),
    "whole lines quoted": "".join(f'"{line}"\n' for line in CLEAN.split()),
    "excel's hint": "sep=;\n" + GERMAN,
    "rohde & schwarz": "Type;FSWP;\nStart;1,0;kHz\nx-Unit;Hz;\ny-Unit;dBc/Hz;\nValues;4;\n" + GERMAN,
    "dBm in settings": "Carrier power (dBm),-3\nRef Level;0;dBm\nOutput at 5 dBm\nAM Rejection,OFF\n" + ROWS,
    "spurs in a setting and a name": "Spurs;0;\nSpurs: ON\nSpur Removal,OFF\nf,Noise without spurs\n" + ROWS,
    "a time of day": "Taken at 10:30 AM\n" + ROWS,
    "runs to average": "Run,Offset,L\n"
    + "".join(f"{run},{f},{level}\n" for run in "12" for f, level in PAIRS),
    "bands": "# close in\n" + ROWS.replace("10000,", "# far out\n10000,"),
    "a setting for each band": "Offset,RBW (Hz),L\n"
    + "".join(f"{f},{f // 2e3 > 0:d},{x}\n" for f, x in PAIRS),
    "json lists": json.dumps({"offset": OFFSETS, "phase_noise": LEVELS, "noise_floor": -154}),
    "json pairs": json.dumps(PAIRS),
    "json map": json.dumps({"name": "x", "points": {f"{f:g}": level for f, level in PAIRS}}),
    "json records": json.dumps({"data": [{"dbc": level, "offset_khz": f / 1e3} for f, level in PAIRS]}),
    "json unit key": json.dumps({"units": {"offset": "kHz"}, "f": [0.1, 1.5, 10, 1000], "L": LEVELS}),
}

KE5FX = """;Composite-noise plot file
CAP Example, 1 GHz
DRG 2,5
EIF -1 Hz
CAR 100000000 Hz, -10.00 dBm
DEC 2
NCF -10.00 dB
   TRA 0: 100000100.000000 Hz, -50.50 dBc
OVL 2
NCF -11.00 dB
   TRA 0: 100001500.000000 Hz, -3.00 dBc
DEC 3
NCF -20.00 dB
   TRA 0: 100001500.000000 Hz, -60.00 dBc
   TRA 1: 100010000.000000 Hz, -75.25 dBc
   TRA 2: 101000000.000000 Hz, -110.00 dBc
"""
ABSOLUTE = "".join(f"{2.4e9 + f:.0f},{level}\n" for f, level in PAIRS)
SPURS = "5000,-40\n20000,-45\n"
LOUDER = tuple(level + 20 for level in LEVELS)


def rows(form, levels=LEVELS):
    return "".join(
        form.format(f=f, L=x, x=x + 20, g=5 * f) + "\n" for f, x in zip(OFFSETS, levels, strict=True)
    )


WITH_CARRIER = {
    KE5FX: 1e8,
    KE5FX.replace("EIF -1", "EIF 100000000").replace("CAR 1", "CAR 91"): 9.1e9,
    "# Carrier: 2.4 GHz\nFrequency (Hz),Level (dBc/Hz)\n" + ABSOLUTE: 2.4e9,
    "Center frequency,2400,MHz\nf (MHz),dBc/Hz\n"
    + "".join(f"{2400 - f / 1e6:.4f},{x}\n" for f, x in PAIRS): 2.4e9,
}

LEFT_OUT = {
    "Offset,AM noise (dBc/Hz),Phase noise (dB/Hz)\n" + rows("{f},{x},{L}"): "AM noise",
    "Offset,AM noise,Phase noise\nHz,-,-\n" + rows("{f},{x},{L}"): "AM noise",
    "offset,pm_dbc,am_dbc\n" + rows("{f},{L},{x}"): "AM noise",
    "Offset,Type,Level\n" + rows("{f},AM,{x}\n{f},PM,{L}"): "AM noise",
    "# AM noise\n" + rows("{f},{x}") + "# Phase noise\n" + ROWS: "AM noise",
    CLEAN + "# Amplitude noise\n" + rows("{f},{x}"): "AM noise",
    json.dumps({"offset": OFFSETS, "am_noise": LOUDER, "phase_noise": LEVELS}): "AM noise",
    CLEAN + "\n# Spurs (dBc)\n" + SPURS: "spurs",
    CLEAN + "# spur\n" + SPURS: "spurs",
    CLEAN + "Spur list\n" + CLEAN[:17] + "3e6,-70\n": "spurs",
    CLEAN + "Spurious\nNo,Offset,Power,Jitter\n1,5000,-40,3\n": "spurs",
    CLEAN + "Offset,Spur level (dBc)\n" + SPURS: "spurs",
    CLEAN + "# Spur at 5 kHz\n5000,-40\n": "spurs",
    CLEAN + "# Discrete tones, with a 10 Hz RBW\n5000,-40\n": "spurs",
    rows("{f},{L} dBc/Hz") + "5000,-40 dBc\n": "spurs",
    "# Spurs\n" + SPURS + "# Phase noise\n" + ROWS: "spurs",
    "Offset,Level,Kind\n" + rows("{f},{L},noise") + "5000,-40,spur\n": "spurs",
    "Offset,L (dBc/Hz),Spur (dBc)\n" + ROWS + "5000,,-40\n": "spurs",
    "Offset,L (dBc/Hz),Spur offset,Spur (dBc)\n" + ROWS.replace("-80", "-80,5000,-40"): "spurs",
    json.dumps({"noise": PAIRS, "spurs": [[5000, -40], [2e4, -45]]}): "spurs",
}

TWO_TRACES = [
    "Device,Offset,L\n" + rows("A,{f},{x}") + rows("B,{f},{L}"),
    "Offset,L,Temperature\n" + rows("{f},{x},25\n{f},{L},85"),
    "Unit,Offset,L\nA" + rows(",{f},{x}") + "B" + rows(",{f},{L}"),
    "# VCO A\n" + rows("{g},{x}") + "# VCO B\n" + ROWS,
    "Offset (Hz),A (dBc/Hz),Frequency (Hz),B (dBc/Hz)\n" + rows("{g},{x},{f},{L}") + "2e7,-150,,\n",
    "Offset,Noise floor (dBc/Hz),Phase noise (dB/Hz)\n" + rows("{f},{x},{L}"),
    "Carrier (GHz),Offset,L\n" + rows("2.4,{f},{x}") + rows("5.8,{f},{L}"),
    "X1,Y1,X2,Y2\n" + rows("{g},{x},{f},{L}"),
    "f,A,B\n10,-40,\n20,-45,n/a\n" + rows("{f},{x},{L}").replace("-60.0", ""),
    json.dumps({"f": [10, *OFFSETS], "A": [-40, *LOUDER], "B": [None, *LEVELS]}),
]

REFUSED = {
    "% swept trace, levels in dBm\n" + ROWS: "dBm",
    "Trace 1 (dBm)\n" + ROWS: "dBm",
    "Units: dBm/Hz\nOffset,Level\n" + ROWS: "dBm",
    rows("{f},{L} dBm"): "dBm",
    "Offset,AM noise\n" + ROWS: "is AM noise",
    "Measurement,AM Noise\nOffset,dBc/Hz\n" + ROWS: "is AM noise",
    "Spur table\n" + SPURS: "lists spurs",
    ABSOLUTE: "look absolute",
    "Carrier: 2.4 GHz\n" + ABSOLUTE: "look absolute",
    "Carrier: 2.3 GHz\nf,dBc/Hz\n" + ABSOLUTE: "look absolute",
    "914.9,-70\n915,-4\n915.1,-70": "look absolute",
    "10001000,-80\n10010000,-90\n11000000,-120": "look absolute",
    **{ROWS.replace(f"{x:g}", f"{-x:g}"): f"line {row}.*minus sign" for row, x in enumerate(LEVELS, 1)},
    "f,A,B\nabout 10,-50,-51\n100,-60,-61\n1000,-80,-81\n": "line 2",
    "f A B\n100 -60 -61\n1000 -80\n": "line 3",
    KE5FX[:-9]: "line 16.*KE5FX",
    KE5FX.replace("NCF -20", ";"): "line 14.*no NCF",
    "": "no rows",
    "offset,level\n": "no rows",
    "100,-60": "at least two",
    "1,000;-80\n10,000;-90": "line 1.*decimal or a thousands",
    "1.000;-80\n10.000;-90": "line 1.*decimal or a thousands",
    "100,-60,5\n1000,-80,25": "semicolons",
    "f,L\n100,-60,5\n1000,-80": "line 2.*split",
    "1,000,-80\n10,000,-90": "line 1.*split",
    "1 000 -80\n10 000 -90": "line 1.*split",
    "100,60\n1000,80": "sign",
    "0,-20\n" + ROWS: "line 1: the offset is 0",
    ROWS + "-5,-20": "line 5: the offset is -5",
    ROWS + "2e6,9.91e37": "line 5: the level",
    ROWS + "2e6,NaN": "line 5",
    ROWS + "2e6,#VALUE!": "line 5",
    ROWS + "2e6,overload": "line 5",
    ROWS + "2e6": "line 5",
    ROWS + "2e6;-140": "line 5",
    "10,\n" + ROWS: "line 1",
    "#DIV/0!,-50\n" + ROWS: "line 1",
    "about 10,-50\n" + ROWS: "line 1",
    ROWS.replace("1500", "15OO"): "line 2",
    ROWS.replace("-80", "-8O"): "line 2",
    ROWS.replace("1500", "1.5.0"): "line 2",
    ROWS + "5 mHz,-140": "milli or mega",
    "1 kHz,-80\n10,-90\n100,-100": "line 2.*no unit",
    **{
        f"Offset {unit},L\n" + ROWS: "unit .* is not known"
        for unit in ("(k)", "[кГц]", "(x1000)", "(1e3 Hz)")
    },
    "Offset,L\n100,(60)\n1000,(80)": r"Line 2 is '100,\(60\)'.*minus sign",
    "Offset,dBm\n" + ROWS: "dBm",
    "y-Unit;rad^2/Hz;\nValues;4;\n" + GERMAN: "rad",
    "Values;5;\n" + GERMAN: "announces 5",
    "f,100,1000,10000\nL,-60,-80,-90": "a row",
    '{"offset": [1, 2, 3], "level": [-1, -2]}': "differ in length",
    '{"offset": [1, 2], "level": [-1, null]}': "entry 2",
    '{"offset": [1, 2], "level": [-1, NaN]}': "entry 2",
    '{"offset": [1, 2': "not valid JSON",
    "[" * 100_000: "not valid JSON",
    "1,-1\n" * 101_000: "at most 100,000",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_each_ordinary_form_gives_the_clean_result(form):
    found = parse_measurement(FORMS[form])
    assert (found.offset_hz, found.dbc_hz, found.carrier_hz) == (OFFSETS, LEVELS, None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "t.csv").write_bytes(("Gerät bei 25 °C\n" + CLEAN).replace("\n", line_end).encode(encoding))
    assert read_measurement(tmp_path / "t.csv") == parse_measurement(CLEAN)


@pytest.mark.parametrize("text", REFUSED, ids=lambda text: repr(text[-30:]))
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(text):
    with pytest.raises(InputError, match=REFUSED[text]):
        parse_measurement(text)


@pytest.mark.parametrize(
    ("line", "carrier_hz"),
    [
        ("# Carrier: 2.4 GHz", 2.4e9),
        ("# Carrier: 2,4 GHz", 2.4e9),
        ("# carrier = 2 400 MHz", 2.4e9),
        ("Carrier Frequency (Hz),2.4e+09\nCarrier Power (dBm),-3", 2.4e9),
        ("Carrier (MHz),2400", 2.4e9),
        ("Carrier,2400,MHz", 2.4e9),
        ("Carrier 2.4 GHz, 5 dBm", 2.4e9),
        ("Carrier,2.4", None),
        ("Carrier,1 GHz\nCarrier,2 GHz", None),
    ],
)
def test_the_carrier_is_read_only_where_it_is_clear(line, carrier_hz):
    found = parse_measurement(f"{line}\n{ROWS}")
    assert (found.offset_hz, found.carrier_hz) == (OFFSETS, carrier_hz)


@pytest.mark.parametrize("text", WITH_CARRIER, ids=range(len(WITH_CARRIER)))
def test_absolute_frequencies_lose_their_carrier(text):
    found = parse_measurement(text)
    assert (found.offset_hz, found.dbc_hz, found.carrier_hz) == (OFFSETS, LEVELS, WITH_CARRIER[text])


@pytest.mark.parametrize("text", LEFT_OUT, ids=range(len(LEFT_OUT)))
def test_what_is_not_phase_noise_is_left_out_and_named(text):
    with pytest.warns(UserWarning, match=f"left out.*{LEFT_OUT[text]}"):
        assert parse_measurement(text) == parse_measurement(ROWS)


@pytest.mark.parametrize("text", TWO_TRACES, ids=range(len(TWO_TRACES)))
def test_a_second_device_is_a_second_trace(text):
    assert parse_measurement(text, 2) == parse_measurement(ROWS)
    with pytest.raises(InputError, match="holds 2 traces"):
        parse_measurement(text)


def test_each_device_has_its_own_carrier():
    text = f"Carrier: 1 GHz\n{ROWS}Carrier: 2 GHz\n{ROWS}"
    assert [parse_measurement(text, trace).carrier_hz for trace in (1, 2)] == [1e9, 2e9]


@pytest.mark.parametrize("second", ["{f},{x}", "{g},{x}"])
def test_a_second_device_with_no_name_is_warned_of(second):
    with pytest.warns(UserWarning, match="differ by [23]. dB"):
        parse_measurement(ROWS + rows(second))


def test_a_free_running_oscillator_may_be_positive_close_in():
    assert parse_measurement("1,53\n10,23\n1000,-37\n1e6,-127").dbc_hz == (53, 23, -37, -127)


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the measurement"])
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path = tmp_path / "t.xlsx"
    table = [["Carrier", 2.4e9], [], [None, "Offset\n(kHz)", "L(f)"], *([None, f / 1e3, x] for f, x in PAIRS)]
    with pytest.warns(UserWarning, match="Spurs from sheet 'Spurs', line 1"):
        found = read_measurement(save_workbook(path, VCO=table, Spurs=[[5000, -40]]))
    assert (found.offset_hz, found.dbc_hz, found.carrier_hz) == (OFFSETS, LEVELS, 2.4e9)
    found = read_measurement(save_workbook(path, A=table, B=[[1.234, -50], [10, "-60"]]), 2)
    assert (found.offset_hz, found.carrier_hz) == ((1.234, 10), None)
    with pytest.raises(InputError, match="sheet 'A', line 8"):
        read_measurement(save_workbook(path, A=[*table, [None, 2000, "#DIV/0!"]]))
    (tmp_path / "text.xls").write_text(CLEAN)
    assert read_measurement(tmp_path / "text.xls").dbc_hz == LEVELS


def test_a_damaged_workbook_is_read_or_refused(tmp_path):
    path, chance, refused = save_workbook(tmp_path / "t.xlsx", A=PAIRS), random.Random(8), 0
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for _ in range(200):
        name = chance.choice(["xl/workbook.xml", "xl/worksheets/sheet2.xml"])
        content = bytearray(members[name])
        content[chance.randrange(len(content))] = chance.choice(b'09AZ<>"-e\xff')
        with zipfile.ZipFile(path, "w") as archive:
            for member, clean in members.items():
                archive.writestr(member, bytes(content) if member == name else clean)
        try:
            assert np.isfinite(read_measurement(path).dbc_hz).all()
        except InputError:
            refused += 1
    assert 0 < refused < 200


def test_repeated_offsets_are_averaged_in_power():
    assert parse_measurement("1,-10\n1,-20\n2,-30").dbc_hz[0] == pytest.approx(10 * np.log10(0.055))


@pytest.mark.parametrize("text", ["f,A,B\n1,-1,-3\n2,-2,-4", "Trace;1;\n1;-1\n2;-2\nTrace;2;\n1;-3\n2;-4"])
def test_one_of_several_traces_must_be_chosen(text):
    assert parse_measurement(text, 2).dbc_hz == (-3, -4)
    for trace in (None, 3):
        with pytest.raises(InputError, match="holds 2 traces"):
            parse_measurement(text, trace)


def test_real_files_give_their_check_values(reference_data):
    path = reference_data / "oscillators" / "rs_fsw_DRO_68_ref10M_pn.DAT"
    export = read_measurement(path)
    offsets, levels = np.array(export.offset_hz), np.array(export.dbc_hz)
    medians = [np.median(levels[abs(np.log(offsets / spot)) <= 0.1]) for spot in (1e3, 1e4, 1e5, 1e6)]
    np.testing.assert_allclose(medians, [-109.9, -123.0, -124.8, -127.7], atol=0.2)
    plain = np.loadtxt(path, delimiter=";", skiprows=119, usecols=(0, 1))
    np.testing.assert_array_equal(np.column_stack([offsets, levels]), plain)
    typed = read_measurement(reference_data / "oscillators" / "pll_navassa_vco.json")
    assert typed.dbc_hz[1:5] == (-37, -67, -97, -127)
    assert (export.carrier_hz, typed.carrier_hz) == (6.8e9, 2388e6)


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_damaged_text_is_read_or_refused_and_never_crashes():
    chance = random.Random(8)
    pieces = [
        *"0123456789,.;:-+eE\"'#[]{}()|\t\n kM²٣\x0c",
        "Hz",
        "dBc",
        "1e999",
        "null",
        "[]",
        "{}",
        "Carrier ",
    ]
    accepted = 0
    for _ in range(2000):
        text = list(chance.choice([*FORMS.values(), *WITH_CARRIER, *LEFT_OUT, *TWO_TRACES]))
        for _ in range(chance.randint(1, 4)):
            start = chance.randrange(len(text) + 1)
            text[start : start + chance.randint(0, 3)] = chance.choices(pieces, k=chance.randint(0, 2))
        with contextlib.suppress(InputError):
            found = parse_measurement("".join(text))
            assert np.isfinite(found.dbc_hz).all()
            assert (np.diff([0, *found.offset_hz]) > 0).all()
            accepted += 1
    assert 0 < accepted < 2000


@pytest.mark.parametrize(
    "mark", ["Trace Result;AM;", "Trace Result;AM;x", "Trace Type;Amplitude;", "Measurement;AM Noise;"]
)
def test_a_trace_that_the_analyser_marks_as_am_is_not_phase_noise(mark):
    def trace(number, mark, rows):
        return f"Trace;{number};\n{mark}\nx-Unit;Hz;\ny-Unit;dBc/Hz;\nValues;4;\n{rows}"

    head, am = "Type;FSWP-8;\nMode;Phase Noise;\n", trace(1, mark, GERMAN.replace("-60", "-70"))
    with pytest.raises(InputError, match="is AM noise"):
        parse_measurement(head + am)
    with pytest.warns(UserWarning, match="left out.* is AM noise"):
        assert parse_measurement(head + am + trace(2, "Trace Result;PN;", GERMAN)).dbc_hz == LEVELS
