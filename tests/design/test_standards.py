"""Keys that follow from a standard, the sender's oscillator, and ranges of subcarriers."""

import pickle

import pytest

from derotate.golden import Design, InputError, changed, load_design, save_design

FR2 = load_design("nr-fr2")


def layout(design):
    link = design.link
    return (
        link.fft_size,
        link.sample_rate_hz,
        link.qam,
        link.frame_length,
        len(link.active_bins),
        link.advance,
    )


def test_the_link_follows_its_standard_through_changes_and_files(tmp_path):
    assert layout(FR2) == (1024, 122.88e6, 256, 14, 792, 6)
    assert layout(load_design("nr-60ghz")) == (4096, 491.52e6, 64, 14, 3168, 24)
    assert layout(load_design("wifi7")) == (1024, 80e6, 4096, 14, 996, 6)
    keys = ["nr.mcs=10", "nr.grid_blocks=32"]
    saved = save_design(FR2, tmp_path / "nr.toml")
    assert layout(changed(FR2, keys)) == (512, 61.44e6, 16, 14, 384, 3)
    assert changed(FR2, keys) == load_design("nr-fr2", keys) == load_design(saved, keys)
    assert load_design(saved) == FR2 == pickle.loads(pickle.dumps(FR2)) == Design(**FR2.model_dump())
    assert Design(nr=FR2.nr).link.grid.roles.tolist() == FR2.link.grid.roles.tolist()


@pytest.mark.parametrize(
    ("preset", "setting", "message"),
    [
        ("nr-fr2", "link.qam=64", r"link.qam is 256, which follows from \[nr\]"),
        ("wifi7", "link.pilots=[1]", r"link.pilots follows from \[wifi\]"),
        ("wifi", "nr.mcs=3", r"follows from \[nr\]"),
        ("nr-fr2", "wifi.mcs=3", r"\[nr\] and \[wifi\] are both set"),
        ("nr-fr2", "link.mcs=3", "Did you mean nr.mcs or wifi.mcs"),
        ("nr-fr2", "link.standard=nr", "link.standard is not a key"),
        ("nr-fr2", "link.window_advance=73", "exceeds the 72 samples"),
        ("wifi7", "link.carrier_hz=0", "must be at least 1"),
        ("nr-fr2", "tx_oscillator.beta_t=1", "needs tx_oscillator.model = 'wiener'"),
        ("nr-fr2", "tx_oscillator.model=tgm", "tx_oscillator.model = 'tgm' does not exist"),
        ("nr-fr2", "tx_oscillator={model='mask', flat_hz=1e6}", "above tx_oscillator.flat_hz"),
        ("best-match", "link.active=5..1", "ascending ranges"),
        ("best-match", "link.active=['1-5']", "ascending ranges"),
    ],
)
def test_a_key_that_cannot_hold_is_refused(preset, setting, message):
    with pytest.raises(InputError, match=message):
        load_design(preset, [setting])


def test_the_senders_table_moves_with_the_design_and_is_read_once(tmp_path):
    (tmp_path / "vco.csv").write_text("offset_hz,dbc_hz\n1000,-80\n1000000,-120\n")
    (tmp_path / "a.toml").write_text('[tx_oscillator]\nmodel = "table"\nfile = "vco.csv"\n')
    design = load_design(tmp_path / "a.toml")
    assert design.files == [tmp_path / "vco.csv"]
    assert 'file = "vco.csv"' in save_design(design, tmp_path / "b.toml").read_text()
    (tmp_path / "vco.csv").unlink()
    varied = changed(design, {"tx_oscillator.measured_carrier_hz": 1e9, "oscillator.beta_t": 0})
    assert varied.tx_oscillator.measurement == design.tx_oscillator.measurement


@pytest.mark.parametrize("text", ['["-2..-1", 1, "3 .. 4"]', "-2..-1,1,3..4", "[-2..-1, 1, 3..4]"])
def test_subcarriers_take_ranges(text):
    assert load_design(overrides=[f"link.active={text}"]).link.active == (-2, -1, 1, 3, 4)


def test_a_long_list_is_saved_as_ranges(tmp_path):
    saved = save_design(load_design("lte"), tmp_path / "lte.toml")
    assert '"-300..-1"' in saved.read_text() and load_design(saved) == load_design("lte")
