"""`receive` on a resource grid, on equalised symbols, and on several antennas."""

import numpy as np
import pytest
from scipy.io import savemat

from derotate.golden import InputError, changed, load_design, transmit
from derotate.link.codes import frame_code
from derotate.link.element_files import read_elements
from derotate.link.element_fit import elements_misfit
from derotate.link.plain_equaliser import with_equaliser
from derotate.studies.receive import receive_parts

pytestmark = pytest.mark.filterwarnings("error")

NR = load_design("nr-fr2", {"nr.grid_blocks": 16, "nr.mcs": 16, "nr.slot": 7})
TWO_LAYERS = changed(NR, {"link.antennas": 2, "nr.layers": 2})
WIDE = load_design("wifi7", {"wifi.bandwidth_mhz": 20, "wifi.mcs": 7})


def arrays_of(design, rng, ebn0_db=28):
    """Return what was sent in two frames, and a user's arrays of them."""
    sent = transmit(design, 28, rng)
    batch = with_equaliser(design.link, sent.batch(ebn0_db))
    bins = np.arange(-96, 96) if design.nr else np.arange(-122, 123)
    arrays = {
        "grid": np.fft.fft(np.roll(batch.samples, -design.link.advance, 1), axis=1) * 30,
        "equalised": batch.equalised,
    }
    return sent, {name: x[:, bins] for name, x in (arrays | {"weights": batch.weights * 7}).items()}


def soft_bits(design, path, model="golden", **arrays):
    savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)
    list(receive_parts(design, path, model=model, soft_bits=path.with_name("soft.npy")))
    return np.load(path.with_name("soft.npy"))


@pytest.mark.parametrize("names", [["grid"], ["equalised", "weights"], ["equalised"]])
@pytest.mark.parametrize(("design", "model"), [(NR, "fixed"), (WIDE, "golden")], ids=["nr", "wifi"])
def test_elements_give_the_bits_that_were_sent(design, model, names, tmp_path, rng):
    sent, arrays = arrays_of(design, rng)
    soft = soft_bits(design, tmp_path / "in.npz", model, **{name: arrays[name] for name in names})
    assert (frame_code(design.link).decode_soft_bits(soft.reshape(2, -1)).bits == sent.bits).all()


def test_matlabs_order_gives_the_same_bits(tmp_path, rng):
    arrays = arrays_of(NR, rng)[1]
    del arrays["grid"]
    turned = soft_bits(NR, tmp_path / "in.mat", **{name: x.T for name, x in arrays.items()})
    assert (turned == soft_bits(NR, tmp_path / "in.npz", **arrays)).all()


def test_a_grid_made_elsewhere_gives_its_coded_bits(reference_data, tmp_path):
    vector = np.load(reference_data / "nr" / "fr2_256qam.npz")
    soft = soft_bits(load_design("nr-fr2"), tmp_path / "in.npz", grid=vector["grid"])
    assert ((soft < 0) == vector["coded"].ravel()).all()


def misfit(design, path, **arrays):
    np.savez(path, **arrays)
    return elements_misfit(design.link, 0, read_elements(path, design.link, False))


TURNS = np.exp(2j * np.pi * np.r_[NR.link.grid_of(0).turns, NR.link.grid_of(1).turns])[:, None]
MISTAKES = {
    "grid begins with the highest": lambda a: {"grid": a["grid"][:, ::-1]},
    "grid is in FFT order": lambda a: {"grid": np.fft.ifftshift(a["grid"], 1)},
    "grid is conjugated": lambda a: {"grid": a["grid"].conj().T},
    "reshaped": lambda a: {"grid": a["grid"].T.reshape(28, -1)},
    "each symbol's phase": lambda a: {"grid": a["grid"] * TURNS},
    "only zeros": lambda a: {"grid": 0 * a["grid"]},
    "dB above what was sent": lambda a: {"equalised": a["equalised"] * 42**0.5, "weights": a["weights"]},
    "dB below what was sent": lambda a: {"equalised": a["equalised"] * 0.8, "weights": a["weights"]},
    "give the inverse": lambda a: {"equalised": a["equalised"], "weights": 1 / (a["weights"] + 1e-9)},
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_wrong_order_or_scale_is_named(words, tmp_path, rng):
    design = changed(NR, {"channel.model": "tdl-a", "channel.delay_spread_ns": 50, "nr.mcs": 3})
    assert words in misfit(design, tmp_path / "in.npz", **MISTAKES[words](arrays_of(design, rng, 15)[1]))


@pytest.mark.parametrize("design", [NR, TWO_LAYERS, WIDE], ids=["nr", "two layers", "wifi"])
def test_noise_is_no_mistake(design, tmp_path, rng):
    for ebn0_db in (-15, -5, 5, 15, 35):
        arrays = arrays_of(design, rng, ebn0_db)[1]
        assert misfit(design, tmp_path / "in.npz", **arrays) is None
        del arrays["grid"]
        assert misfit(design, tmp_path / "in.npz", **arrays) is None


def test_swapped_layers_are_named_in_any_order_of_the_axes(tmp_path, rng):
    swapped = arrays_of(TWO_LAYERS, rng)[1]["equalised"][..., ::-1]
    for axes in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
        assert "swapped" in misfit(TWO_LAYERS, tmp_path / "in.npz", equalised=swapped.transpose(axes))


ONES = np.ones((14, 192), complex)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"grid": ONES[:13]}, r"shape \(13, 192\). It must be \(symbols, 192\).* whole slots of 14"),
        ({"grid": ONES[:, :120]}, "nr.grid_blocks = 16 blocks, whatever the allocation"),
        ({"grid": np.dstack([ONES, ONES])}, "2 antennas, and link.antennas is 1"),
        ({"equalised": np.dstack([ONES, ONES])}, "2 layers, and nr.layers is 1"),
        ({"grid": ONES.ravel()}, r"shape \(2688,\)"),
        ({"grid": ONES.real}, "grid is real"),
        ({"grid": ONES * np.nan}, r"NaN.* first at \(0, 0\)"),
        ({"equalised": ONES, "weights": ONES.T}, "must have that of equalised"),
        ({"equalised": ONES, "weights": -ONES.real}, "weights are negative"),
    ],
)
def test_a_wrong_array_is_refused(arrays, message, tmp_path):
    with pytest.raises(InputError, match=message):
        soft_bits(NR, tmp_path / "in.npz", **arrays)
