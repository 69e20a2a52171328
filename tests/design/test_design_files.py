import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from derotate.design.loading import PRESETS
from derotate.golden import InputError, changed, load_design, save_design

CLEAN = """# Größe: 128 µs
receiver = "codebook"

[link]
fft_size = 128
qam = 64

[oscillator]
beta_t = 0.005
"""
EXPECTED = {"receiver": "codebook", "link.fft_size": 128, "link.qam": 64, "oscillator.beta_t": 0.005}


def written(tmp_path, content):
    path = tmp_path / "design.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def test_the_default_design_is_the_papers():
    design = load_design()
    assert design.link.pilot_bins.tolist() == list(range(0, 64, 8))
    assert (design.receiver, design.codebook.size, design.refine.passes) == ("refined", 27, 2)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_saved_design_opens_unchanged(preset, tmp_path):
    design = load_design(preset, ["formats.fft=fxp-s14/9", "formats.sample.rounding=half-even"])
    path = save_design(design, tmp_path / "saved.toml")
    assert load_design(path) == design
    assert "version = 2" in path.read_text()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", " \t\n\n").encode(),
        CLEAN.replace(" = ", "\u00a0=\u00a0").encode(),
        CLEAN.replace('"codebook"', "“codebook”").encode(),
        CLEAN.rstrip().encode(),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_result(content, tmp_path):
    assert load_design(written(tmp_path, content)) == load_design(overrides=EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[link]\nqma = 16", "link.qma is not a key. Did you mean qam?"),
        ("[Link]\nqam = 16", "Link is not a key. Did you mean link?"),
        ("qam = 16", "qam is not a key here. Did you mean link.qam?"),
        ("[link]\nqam = 32", "link.qam = 32: must be 2, 4, 16, 64, 256, 1024 or 4096"),
        ("[link]\nqam = '64'", "link.qam = '64': must be .* without quotes"),
        ("[channel]\nmodel = 'AWGN'", "channel.model = 'AWGN': must be 'awgn'"),
        ("[oscillator]\nbeta_t = 0,01", r"line 2.*beta_t = 0,01.*decimal point"),
        ("[oscillator]\nbeta_t = '0,01'", "oscillator.beta_t = '0,01': must be a valid number"),
        ("[oscillator]\nbeta_t = nan", "oscillator.beta_t = nan: must be a finite number"),
        ("[oscillator]\nbeta_t = -1", "oscillator.beta_t = -1: must be greater than or equal to 0"),
        ("[oscillator]\nmodel = 'weiner'", "Did you mean wiener?"),
        ('[oscillator]\nmodel = "table"\nfile = "data\\table.csv"', "oscillator.file.*forward slashes"),
        ("[refine]\npasses = true", "refine.passes = True: true and false are not allowed"),
        ("[refine]\npasses = 1000", "refine.passes = 1000: must be less than or equal to 32"),
        ("[link]\npilots = [0, 64]", "link.pilots holds 64"),
        ("[link]\npilots = [-1, 63]", "names a subcarrier twice"),
        ("[link]\npilots = [3]\nactive = [1, 2]", "subcarrier 3, which is not in link.active"),
        ("[codebook]\nsegments = 60", r"3\^59 trajectories"),
        ("[formats]\nfft = 12", "formats.fft.*fxp-s12/9"),
        ("receiver = 'refine'", "Did you mean refined?"),
        ("preset = 'wi-fi'", "Did you mean wifi?"),
        ("", "sets no keys"),
        ("[oscillator]\nfile = 'table.csv'", "needs oscillator.model = 'table'"),
        ("link = 3", "link = 3: must be a table"),
        ("version = 3", "format version 3"),
    ],
)
def test_an_error_names_the_key_and_what_is_allowed(text, message, tmp_path):
    with pytest.raises(InputError, match=f"(?s){message}"):
        load_design(written(tmp_path, text))


def test_unreadable_sources_are_refused(tmp_path):
    for source, message in (("best_match", "Did you mean best-match"), (tmp_path, "cannot be read")):
        with pytest.raises(InputError, match=message):
            load_design(source)
    with pytest.raises(InputError, match="binary"):
        load_design(written(tmp_path, bytes(range(256))))


def test_a_file_may_start_from_a_preset(tmp_path):
    design = load_design(written(tmp_path, 'preset = "wifi"\n[refine]\npasses = 1'))
    assert design == changed(load_design("wifi"), {"refine.passes": 1})


def test_overrides_are_typed_as_in_a_file():
    design = load_design(overrides=["link.pilots=1,5", "refine.decisions=hard", "oscillator.beta_t=1e-3"])
    assert (design.link.pilots, design.refine.decisions, design.oscillator.beta_t) == ((1, 5), "hard", 0.001)
    with pytest.raises(InputError, match="write key=value"):
        load_design(overrides=["link.qam"])


@given(
    st.lists(st.tuples(st.integers(0, len(CLEAN)), st.text('[]{}=".,#\n\\ 0-9eq', max_size=4)), max_size=4)
)
def test_a_damaged_file_gives_a_design_or_a_message(tmp_path_factory, edits):
    text = CLEAN
    for position, replacement in edits:
        text = text[:position] + replacement + text[position + 1 :]
    path = written(tmp_path_factory.mktemp("fuzz"), text)
    try:
        assert load_design(path).link.fft_size in (64, 128)
    except InputError as error:
        assert str(error).startswith(str(path))
