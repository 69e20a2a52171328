"""Text captures as people save them: the clean file's samples, or a message that names the line."""

import random

import numpy as np
import pytest

from derotate.golden import InputError
from derotate.golden.recordings import open_recording

SAMPLES = [0.023 - 1.5j, -2472 + 0j, 0.25 + 126j]
CLEAN = "0.023 -1.5\n-2472 0\n0.25 126\n"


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
        ("2.472;126\n", "line 1: 2.472 may be a fraction or have a thousands separator"),
        ('"2,472",126\n', "line 1: 2,472 may be"),
        ('0.5,1\n"2,472",126\n', "line 2: '2,472'"),
        ("0,5;1\n2.472;126\n", "line 2: '2.472'"),
        ("1 2 " * 2000, "line 1 is over"),
        (bytes(range(256)), "binary file"),
    ],
)
def test_doubtful_forms_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.filterwarnings("error")
def test_damaged_text_gives_samples_or_a_message(read):
    chance, outcomes = random.Random(8), set()
    pieces = [*" \t\n\r,;.\"'()#%+-eijq019_\0−²", "nan", "e999", "I,Q\n", ""]
    for _ in range(1500):
        content = list(chance.choice([CLEAN, "t;I;Q\n0;0,5;1\n1;2;3\n", "1+2j\n3-4j\n"]))
        for _ in range(chance.randint(1, 4)):
            content[chance.randrange(len(content))] = chance.choice(pieces)
        try:
            assert np.isfinite(read("".join(content))).all()
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
