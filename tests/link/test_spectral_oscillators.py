import pickle

import numpy as np
import pytest
from scipy import integrate, signal

from derotate.golden import InputError, changed, load_design, save_design, trajectories
from derotate.golden.receivers.refine.plan import Refinement, window
from derotate.link.oscillators import Wiener

PLL = {1e2: -60, 1e3: -78, 1e4: -85, 1e5: -86, 1e6: -112, 1e7: -135}


def table_design(folder, points, **keys):
    path = folder / "table.csv"
    path.write_text("".join(f"{offset:.9e},{level:.9f}\n" for offset, level in points.items()))
    return load_design("best-match", {"oscillator.model": "table", "oscillator.file": str(path), **keys})


def random_walk_table(link, beta_t):
    offsets = np.geomspace(1, link.sample_rate_hz / 2, 400)
    step = Wiener(beta_t=beta_t).sample_variance(link)
    density = step / link.sample_rate_hz / (2 * np.sin(np.pi * offsets / link.sample_rate_hz)) ** 2
    return dict(zip(offsets, 10 * np.log10(density), strict=True))


def spectrum_error_db(design, rng):
    """Return generated over wanted power in third-octave bands, from 8 bins of a long frame up."""
    link = changed(design, {"link.cyclic_prefix": 0, "link.frame_symbols": 256}).link
    phase = design.oscillator.phase(link, 150, rng, np.float32).reshape(150, -1).astype(float)
    offsets, density = signal.periodogram(phase, link.sample_rate_hz, "blackmanharris", detrend="linear")
    edges = np.unique(np.geomspace(8, len(offsets) - 1, 31).astype(int))
    generated = np.add.reduceat(density.mean(axis=0), edges)[:-1] * offsets[1]
    return 10 * np.log10(generated / design.oscillator.band_power(link, (edges - 0.5) * offsets[1]))


def test_generated_noise_matches_a_table_and_the_3gpp_model(tmp_path, rng):
    for design in (table_design(tmp_path, PLL), load_design("best-match", ["oscillator.model=3gpp"])):
        assert np.abs(spectrum_error_db(design, rng)).max() < 1


@pytest.mark.parametrize("name", ["pll_navassa_vco.json", "rs_fsw_DRO_68_ref10M_pn.DAT"])
def test_generated_noise_matches_measured_oscillators(reference_data, rng, name):
    keys = {"oscillator.model": "table", "oscillator.file": str(reference_data / "oscillators" / name)}
    assert np.abs(spectrum_error_db(load_design("best-match", keys), rng)).max() < 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("frame_symbols", [1, 3])
def test_short_frames_have_the_spectrum_s_structure_function(tmp_path, rng, dtype, frame_symbols):
    design = table_design(tmp_path, PLL, **{"link.frame_symbols": frame_symbols})
    link, oscillator, frames = design.link, design.oscillator, 8000
    phase = oscillator.phase(link, frames, rng, dtype)
    assert (phase.shape, phase.dtype) == ((frames, frame_symbols, 64), dtype)
    for symbol, sample in [(0, 1), (0, 9), (0, 63), (frame_symbols - 1, 20)]:
        lag = 80 * symbol + sample  # The phase runs on through each prefix.
        offsets = np.geomspace(1, link.sample_rate_hz / 2, 200_000)
        change = 4 * np.sin(np.pi * offsets * lag / link.sample_rate_hz) ** 2
        wanted = integrate.trapezoid(2 * oscillator.density(link, offsets) * change, offsets)
        assert oscillator.structure(link, np.array([lag]))[0] == pytest.approx(wanted, rel=0.005)
        drawn = np.mean((phase[:, symbol, sample] - phase[:, 0, 0]) ** 2)
        assert drawn == pytest.approx(wanted, rel=4 * np.sqrt(2 / frames))


def test_a_random_walk_s_table_gives_wiener_s_codebook_and_window(tmp_path):
    wiener = load_design()
    table = table_design(tmp_path, random_walk_table(wiener.link, 0.01))
    np.testing.assert_allclose(trajectories(table), trajectories(wiener), rtol=0.005)
    assert window(Refinement.of(table)) == window(Refinement.of(wiener))


def test_a_narrow_spur_keeps_its_power(tmp_path):
    design = table_design(tmp_path, {1e3: -200, 999_990: -200, 999_999: -60, 1_000_001: -60, 1_000_010: -200})
    skirts = 2 * 9 / np.log(1e14)
    power = design.oscillator.band_power(design.link, np.array([1e3, 1e7]))[0]
    assert power == pytest.approx(2 * 1e-6 * (2 + skirts), rel=0.03)


def test_the_3gpp_model_has_its_check_values_and_scales_with_the_carrier():
    design = load_design("best-match", ["oscillator.model=3gpp", "link.carrier_hz=29.55e9"])
    offsets = np.array([1e4, 1e5, 1e6, 1e7])
    levels = 10 * np.log10(design.oscillator.density(design.link, offsets))
    np.testing.assert_allclose(levels, [-87.4, -96.9, -99.4, -109.0], atol=0.05)
    doubled = changed(design, ["link.carrier_hz=59.1e9"]).link
    np.testing.assert_allclose(design.oscillator.density(doubled, offsets), 4 * 10 ** (levels / 10))


def test_a_table_is_scaled_only_when_asked(tmp_path):
    plain = table_design(tmp_path, PLL, **{"oscillator.measured_carrier_hz": 5e8})
    scaled = changed(plain, ["oscillator.scale_to_carrier=true"])
    assert plain.oscillator.density(plain.link, np.array([1e3]))[0] == pytest.approx(10**-7.8)
    assert scaled.oscillator.density(scaled.link, np.array([1e3]))[0] == pytest.approx(10**-5.8)
    with pytest.raises(InputError, match="names no carrier"):
        table_design(tmp_path, PLL, **{"oscillator.scale_to_carrier": True})


def test_a_file_that_changes_on_disk_makes_another_design(tmp_path):
    before = table_design(tmp_path, PLL)
    phases = trajectories(before)
    after = table_design(tmp_path, {offset: level + 20 for offset, level in PLL.items()})
    assert after != before
    np.testing.assert_allclose(trajectories(after), 10 * phases)
    assert pickle.loads(pickle.dumps(before)) == before


@pytest.mark.parametrize("file", ["../table.csv", r"..\table.csv", "~/table.csv"])
def test_the_file_is_found_from_the_design_file(tmp_path, monkeypatch, file):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "designs").mkdir()
    (tmp_path / "designs" / "a.toml").write_text(f"[oscillator]\nmodel = 'table'\nfile = '{file}'\n")
    expected = table_design(tmp_path, PLL)
    assert load_design(tmp_path / "designs" / "a.toml") == expected


@pytest.mark.parametrize("name", ["saved.toml", "new/folder/saved.toml", "link/saved.toml"])
def test_a_saved_design_moves_with_its_table(tmp_path, name):
    project, moved = tmp_path / "project", tmp_path / "moved"
    (project / "deep" / "down").mkdir(parents=True)
    (project / "link").symlink_to("deep/down")
    design = table_design(project, PLL)
    assert load_design(save_design(design, project / name)) == design
    project.rename(moved)
    assert load_design(moved / name).files == [moved / "table.csv"]


def test_a_changed_design_keeps_the_table_that_was_loaded(tmp_path):
    design = table_design(tmp_path, PLL)
    design.files[0].unlink()
    assert changed(design, {"link.qam": 64}).oscillator == design.oscillator
    scaled = changed(design, iter(["oscillator.measured_carrier_hz=1e9", "oscillator.scale_to_carrier=true"]))
    assert scaled.oscillator.measurement == design.oscillator.measurement
    assert scaled.oscillator.scaling_db(scaled.link) == pytest.approx(20 * np.log10(5))


def test_a_change_that_names_the_file_or_a_trace_reads_it(tmp_path):
    design = table_design(tmp_path, PLL)
    design.files[0].write_text("offset,dbc a,dbc b\n1,-10,-30\n2,-20,-40\n")
    assert changed(design, {"oscillator.trace": 2}).oscillator.measurement.dbc_hz == (-30, -40)
    louder = table_design(tmp_path, {offset: level + 20 for offset, level in PLL.items()})
    assert changed(design, {"oscillator.file": str(design.files[0])}) == louder


def test_a_link_slower_than_every_offset_has_no_noise(tmp_path, rng):
    design = table_design(tmp_path, PLL, **{"link.sample_rate_hz": 1})
    assert not design.oscillator.phase(design.link, 2, rng, np.float32).any()
