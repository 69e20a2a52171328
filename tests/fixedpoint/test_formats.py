"""The arithmetic, against fxpmath and against Python's integers."""

from fractions import Fraction
from math import floor

import numpy as np
import pytest
from fxpmath import Fxp
from hypothesis import given, settings
from hypothesis import strategies as st

from derotate.fixedpoint import Format, RangeLog, node_table
from derotate.fixedpoint.numbers.nodes import Node
from derotate.fixedpoint.numbers.quantiser import Quantiser, narrow
from derotate.fixedpoint.numbers.values import Fixed, complex_product, matrix_product, storage
from derotate.golden import InputError, load_design

ROUNDINGS, OVERFLOWS = ["truncate", "half-up", "half-even"], ["wrap", "saturate"]
formats = st.builds(
    Format,
    st.integers(2, 28),
    st.integers(-4, 30),
    st.booleans(),
    st.sampled_from(ROUNDINGS),
    st.sampled_from(OVERFLOWS),
)


def by_fxpmath(values, fmt):
    """fxpmath has no half-up mode, but that is its floor half an LSB further on."""
    shifted = values + fmt.step / 2 if fmt.rounding == "half-up" else values
    rounding = "around" if fmt.rounding == "half-even" else "floor"
    return Fxp(shifted, dtype=fmt.dtype, rounding=rounding, overflow=fmt.overflow).val


def by_integers(raw, fraction, fmt):
    exact = Fraction(raw) * Fraction(2) ** (fmt.fraction - fraction)
    whole = {"truncate": floor(exact), "half-up": floor(exact + Fraction(1, 2)), "half-even": round(exact)}[
        fmt.rounding
    ]
    limited = min(max(whole, fmt.lowest), fmt.highest)
    return (
        whole - fmt.lowest
    ) % 2**fmt.width + fmt.lowest if fmt.overflow == "wrap" else limited, limited != whole


@pytest.mark.parametrize("overflow", OVERFLOWS)
@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("dtype", ["fxp-s4/2", "fxp-u4/1", "fxp-s2/3", "fxp-s5/-1", "fxp-s7/6"])
def test_every_small_value_is_cast_as_fxpmath_does(dtype, rounding, overflow):
    fmt = Format.parse(dtype, rounding, overflow)
    value = Fixed(np.arange(-2048, 2048, dtype=np.int32)[:, None], 5, 12)
    expected = by_fxpmath(value.to_float(), fmt)
    np.testing.assert_array_equal(narrow(value, fmt)[0].raw, expected)
    np.testing.assert_array_equal(fmt.round(value.to_float()), expected)
    for precision in (np.complex64, np.complex128):
        sampled = Quantiser({"x": Node("", fmt)}, 4096).sample(
            "x", (value.to_float() * (1 + 1j)).astype(precision)
        )
        np.testing.assert_array_equal(sampled.raw[:, 0], [expected[:, 0]] * 2)


@settings(max_examples=400)
@given(formats, st.sampled_from([8, 30, 31, 32, 33, 53, 54, 62, 63]), st.integers(0, 40), st.data())
def test_wide_values_are_cast_as_python_integers_are(fmt, width, dropped, data):
    near_limits = [
        (limit << dropped) + step
        for limit in (fmt.lowest, fmt.highest, 0)
        for step in (-1, 0, 1 << dropped >> 1)
    ]
    fitting = [raw for raw in near_limits if abs(raw) < 1 << width - 1]
    raw = data.draw(st.integers(-(1 << width - 1), (1 << width - 1) - 1) | st.sampled_from(fitting))
    result, flags = narrow(Fixed(np.full((1, 19), raw, storage(width)), fmt.fraction + dropped, width), fmt)
    assert {*zip(result.raw[0].tolist(), flags.tolist(), strict=True)} == {
        by_integers(raw, fmt.fraction + dropped, fmt)
    }


@pytest.mark.parametrize("width", [64, 65])
def test_a_result_too_wide_for_exact_arithmetic_is_refused(width):
    with pytest.raises(InputError, match=f"{width}-bit result"):
        narrow(Fixed(np.zeros((1, 1), dtype=np.int64), 40, width), Format(16, 8))


@pytest.mark.parametrize("width", range(2, 29))
def test_minus_one_minus_i_squared_is_2i(width):
    corner = Fixed.of(np.full((2, 1, 1), -(1 << width - 1), dtype=np.int32), Format(width, width - 1))
    product = complex_product(corner, corner)
    assert product.to_complex().item() == 2j and product.raw.max() < 1 << product.width - 1
    assert complex_product(corner, corner, conjugate=True).to_complex().item() == 2


@given(st.integers(2, 28), st.integers(2, 28), st.integers(0, 2**32))
def test_products_and_sums_are_exact(left_width, right_width, seed):
    rng = np.random.default_rng(seed)
    a, b = (
        Fixed(rng.choice([-(1 << w - 1), (1 << w - 1) - 1, 1], (2, 5, 9)).astype(np.int32), w // 2, w)
        for w in (left_width, right_width)
    )
    x, y = a.raw.astype(object), b.raw.astype(object)
    assert (complex_product(a, b).raw == [x[0] * y[0] - x[1] * y[1], x[0] * y[1] + x[1] * y[0]]).all()
    assert (matrix_product(a.with_raw(a.raw[0].T[..., None]), b[0]).raw == x[0].T @ y[0]).all()
    fraction = max(a.fraction, b.fraction)
    assert ((a - b).raw == (x << fraction - a.fraction) - (y << fraction - b.fraction)).all()


def test_values_pass_to_and_from_fxp():
    original = Fxp([0.5 - 1.25j, -2 + 0.125j], dtype="fxp-s6/3-complex")
    values = Fixed.from_fxp(original)
    assert values.raw.tolist() == [[4, -16], [-10, 1]]
    np.testing.assert_array_equal(values.to_fxp(is_complex=True).get_val(), original.get_val())


def test_each_node_counts_its_overflows_and_records_its_range():
    nodes = {"x": Node("", Format(4, 1))}
    log = RangeLog(nodes)
    q = Quantiser(nodes, 3, log)
    q.cast("x", Fixed(np.array([[14, 15, 0], [-17, -400, 1]]), 2, 12))
    assert q.overflow.tolist() == [False, True, False]
    assert vars(log.ranges["x"]) == {"lowest": -100, "highest": 3.75, "values": 6, "overflows": 2}


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("formats.fft=fxp-s40/20", "too wide for exact arithmetic"),
        ("formats.mantissa=fxp-u20/20", "too wide to address a table"),
        ("formats.fft=fxp-u12/8", "must be signed"),
        ("formats.angle=fxp-s12/9", "only fraction bits"),
        ("formats.fft=fxp-s1/0", "at least 2 bits"),
        ("formats.ftt=fxp-s9/4", "Did you mean fft"),
        ("codebook.segments=9", "6561 trajectories; hardware takes at most 4096"),
        ("codebook.metric=paper", "only a golden model"),
    ],
)
def test_an_impossible_format_or_design_is_refused(setting, message):
    with pytest.raises(InputError, match=message):
        node_table(load_design(overrides=[setting]))
