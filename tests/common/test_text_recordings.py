"""Text captures as people save them: the clean file's samples, or a message that names the line."""

import os
import random

import numpy as np
import pytest

from derotate.golden import InputError
from derotate.golden.recordings import open_recording

SAMPLES = [0.023 - 1.5j, -2472 + 0j, 0.25 + 126j]
CLEAN = "0.023 -1.5\n-2472 0\n0.25 126\n"
WORDS = np.random.default_rng(1).normal(0, 25, (3000, 2)).round().astype(int)
OTHER_KINDS = ["06f9\nff01\n", "6 65529\n65535 8\n", "1,2,3,4,5,6", "fs=4e7\nt (ns),i,q\n0,1,2\n25,3,4\n"]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "capture.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return np.concatenate(list(open_recording(path).blocks(20e6))).tolist()

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    assert read(f"Gerät, 5 µs\n{CLEAN}".replace("\n", line_end).encode(encoding)) == SAMPLES


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        *(CLEAN.replace(" ", separator) for separator in (",", ", ", ";", "\t", "   ", " | ", "\xa0")),
        *(CLEAN.replace(".", ",").replace(" ", separator) for separator in (";", "\t", " ", "; ")),
        CLEAN.replace("-", "−"),
        CLEAN.replace(" ", ",").replace("\n", ",\n"),
        CLEAN.replace(" ", ";").replace("\n", ";;\n;;\n\n"),
        '"I","Q"\n"0,023","-1,5"\n-2472,0\n"0,25",126\n',
        "sep=;\n2024-05-01\nRate;20000000\n\nReal [V];Imag [V]\n" + CLEAN.replace(" ", ";"),
        "# I Q\n% more\n0.023 -1.5 # first\n// gap\n-2472 0\n0.25 126\n",
        "2.3E-02 -1.5E+00\n-2.472e3 0.\n+.25 1.26e2\n",
        "Q,I\n-1.5,0.023\n0,-2472\nQ,I\n126,0.25\n",
        ",i,q\n0,0.023,-1.5\n1,-2472,0\n2,0.25,126\n",
        "time_s\tI_data\tQ_data\n0\t0.023\t-1.5\n5e-8\t-2472\t0\n1e-7\t0.25\t126\n",
        " (2.3e-02-1.5e+00j)\n (-2.472e+03+0j)\n (0.25+126j)\n",
        "0.023 - 1.5i\n-2472 + 0i\n0.25 + 126i\n",
        "(0.023,-1.5)\n(-2472,0)\n(0.25,126)\n",
        '0.023,-1.5\n"-2,472",0\n0.25,126\n',
        "0,023;-1,5\n-2.472;0\n0,25;126\n",
        "0.023 -1.5\n-2472,0\n0.25 126\n",
        "0,023;-1,5\n-2 472;0\n,25;126\n",
        "0.023;-1.5\n-2472 0\n0.25 126\n",
        "Phase noise\n" + CLEAN,
        "time,i,q\n12:00:01,0.023,-1.5\n12:00:02,-2472,0\n12:00:03,0.25,126\n",
        *(separator.join(CLEAN.split()) for separator in (",", ", ", " ", ";", "\t")),
        "Title\n0,023;-1,5;-2472;0;0,25;126;\n# end\n",
        "[[0.023, -1.5], [-2472, 0], [0.25, 126]]",
        "0.023-1.5i,-2472+0i,0.25+126i",
        "[(0.023-1.5j), (-2472+0j), (0.25+126j)]",
    ],
)
def test_ordinary_forms(read, content):
    assert read(content) == SAMPLES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no samples"),
        ("I,Q\n", "no samples"),
        ("words\n" * 300, "no samples up to line 201"),
        ("1\n2\n", "line 1.*two numbers"),
        ("0 1 2\n", "name two of them I and Q"),
        ("0,023,-1,5\n", "semicolons"),
        ("1 2\n3\n", "line 2.*2 values"),
        ("1,2\n,3\n", "line 2.*2 values"),
        ("1 2\n3 x\n", "line 2: 'x'"),
        ("I,Q\nabout 1,2\n3,4\n", "line 2"),
        ("about 1,2\n3,4\n", "line 1: 'about 1'"),
        ("n/a,2\n3,4\n", "line 1: 'n/a'"),
        ("1,2\n#DIV/0!,4\n", "line 2: '#div/0!'"),
        ("1,2\n3,4%\n", "line 2: '4%'"),
        ("1 2\nNaN 4\n", "sample 1 is NaN"),
        ("2.472;126\n", "line 1: in '2.472' the mark could be a decimal or a thousands separator"),
        ('"-2,472",126\n', "line 1: in '2,472' the mark"),
        ("I,Q\n1,2\n(3),(4)\n", "line 3"),
        ("I,Q\n,-2\n3,4\n", "line 2"),
        ("Time (s),I\n0,2\n1,3\n", "line 1.*heading"),
        ("t,I,Q\n0,1,2\n1e-7,1,2\nTotal,2,4\n", "line 4: 'total'"),
        ("1 2 3 4 5 6 7", "odd number of values, 7"),
        ("1 2 " * 2000 + "\n" + "3 4 " * 2000, "line 2.*second row"),
        ("Magnitude,Phase\n1,2\n", "line 1.*magnitude,phase.*heading"),
        ("# abs angle\n1 2\n", "line 1.*heading"),
        ("Time (s);Voltage (V)\n0;2\n1;3\n", "line 1.*heading"),
        ("0006fff9\nfff90006\nxxxxxxxx\n", "line 3"),
        ("0006 fff9\nfff9 0006\n0001 zzzz\n", "line 3: 'zzzz'"),
        (bytes(range(256)), "binary file"),
    ],
)
def test_doubtful_forms_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("bits", [8, 12, 14, 16, 18, 32])
@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("", "{i} {q}\n"),
        ("", "{i},{q},"),
        ("", "{i:x} {q:x}\n"),
        ("I,Q\n", "0x{i:08X},0x{q:08X}\n"),
        ("// memory data file\n@0\n", "{iq:0{digits}x}\n"),
        ("", "{width}'h{iq:0{digits}x},\n"),
        ("// {Q, I}\n", "{qi:0{digits}x} // one sample\n"),
    ],
)
def test_twos_complement_words_keep_their_sign(read, bits, heading, row):
    rows = (
        row.format(i=i, q=q, iq=i << bits | q, qi=q << bits | i, digits=bits // 2, width=2 * bits)
        for i, q in (WORDS % 2**bits).tolist()
    )
    assert read(heading + "".join(rows)) == (WORDS @ [1, 1j]).tolist()


@pytest.mark.parametrize("middle", [128, 2048, 32768])
def test_offset_binary_is_not_taken_for_twos_complement(read, middle):
    words = WORDS + middle
    assert read("".join(f"{i} {q}\n" for i, q in words)) == (words @ [1, 1j]).tolist()


@pytest.mark.parametrize(("silence", "words"), [("0 0\n", "65535 2\n"), ("00000000\n", "ffff0002\n")])
def test_words_after_a_long_silence(read, silence, words):
    assert read(silence * 33_000 + words)[-2:] == [0, -1 + 2j]


@pytest.mark.parametrize(
    ("titles", "step", "rate_hz"),
    [
        ("Time (s),I,Q", 1 / 30.72e6, 30.72e6),
        ("time_us,I,Q", 0.025, 40e6),
        ("t [ns],re,im", 100, 10e6),
        ("time,I,Q", 1, None),
        ("n,I,Q", 1e-7, None),
        ("# Sample rate: 30,72 MS/s\nn,I,Q", 1, 30.72e6),
        ("Fs = 30.720 MHz\nn,I,Q", 1, 30.72e6),
        ("SampleRate (MHz),25\nn,I,Q", 1, 25e6),
        ("samp_rate=40,000,000\nn,I,Q", 1, 40e6),
        ("XStart,0\nXDelta,2.5E-08\nn,I,Q", 1, 40e6),
        ("Data rate: 54e6\nFS 32768\nn,I,Q", 1, None),
    ],
)
def test_the_rate_comes_from_a_title_or_the_times(titles, step, rate_hz, tmp_path):
    rows = "".join(f"{(row - 100) * step:.4e},{i},{q}\n" for row, (i, q) in enumerate(WORDS))
    (tmp_path / "x.csv").write_text(f"{titles}\n{rows}")
    assert open_recording(tmp_path / "x.csv").sample_rate_hz == rate_hz


def test_two_rates_are_warned_of(tmp_path):
    (tmp_path / "x.csv").write_text("fs: 20 MHz\ntime,i,q\n0,1,2\n2.5e-8,3,4\n")
    with pytest.warns(UserWarning, match=r"two sample rates, 2e\+07 and 4e\+07"):
        assert open_recording(tmp_path / "x.csv").sample_rate_hz == 20e6


def test_a_pipe_gives_its_rate_and_all_its_samples():
    out, into = os.pipe()
    os.write(into, f"fs: 20 MHz\n{CLEAN}".encode())
    os.close(into)
    recording = open_recording(f"/dev/fd/{out}", "txt")
    os.close(out)
    assert (recording.sample_rate_hz, next(recording.blocks(20e6)).tolist()) == (20e6, SAMPLES)


@pytest.mark.filterwarnings("error", "ignore:.*two sample rates")
def test_damaged_text_gives_samples_or_a_message(read):
    chance, outcomes = random.Random(8), set()
    pieces = [*" \t\n\r,;.\"'()#%+-eijq019_\0−²", "nan", "e999", "I,Q\n", ""]
    for _ in range(1500):
        content = list(chance.choice([CLEAN, "t;I;Q\n0;0,5;1\n1;2;3\n", "1+2j\n3-4j\n", *OTHER_KINDS]))
        for _ in range(chance.randint(1, 4)):
            content[chance.randrange(len(content))] = chance.choice(pieces)
        try:
            assert np.isfinite(read("".join(content))).all()
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
