import speed

from derotate.golden import transmit


def test_the_fxpmath_peer_gives_the_model_s_bits(rng):
    row = speed.against_fxpmath(transmit(speed.DESIGN, 4, rng).batch(12))  # It exits if one bit differs.
    assert "over fxpmath" in row[0]
