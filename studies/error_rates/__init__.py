"""Error rates, EVM and the information in soft bits, for several curves on the same random draws.

    curves = [Curve(design, "ideal"), Curve(design, "refined", "fixed")]
    ideal, ours = error_rates(curves, [10, 11, 12], Stop(symbols=20_000))  # a list of points for each curve
    ours[0].ber, ours[0].bit_errors.interval(), ours[0].ser, ours[0].bler, ours[0].information, ours[0].evm_db
    gap_db(ours, ideal, 1e-3)                                              # an Estimate, or None

    ideal, ours = find_target(curves, 1e-3, symbols=20_000)                # finds the Eb/N0 itself
    required_ebn0_db(ours, 1e-3), gap_db(ours, ideal, 1e-3)

    mine = Curve(design, my_receiver)                                      # from a Batch to a Reception
    echo = Curve(design, "refined", channel=my_channel)                    # from a waveform to a waveform

For a sweep over a design key, make a curve for each value with `golden.changed`. `measure` takes any pairs of
curve and Eb/N0. All take `seed`, `runner` and `progress`. The draws depend on the seed alone, so points from
separate calls with one seed are paired too. `compare` is `derotate ber`.
"""

from derotate.studies.error_rates.comparison import Comparison, compare
from derotate.studies.error_rates.crossing import Estimate, find_target, gap_db, required_ebn0_db
from derotate.studies.error_rates.curves import Curve
from derotate.studies.error_rates.points import Point, Tally
from derotate.studies.error_rates.sweep import Stop, error_rates, measure

__all__ = [
    "Comparison",
    "Curve",
    "Estimate",
    "Point",
    "Stop",
    "Tally",
    "compare",
    "error_rates",
    "find_target",
    "gap_db",
    "measure",
    "required_ebn0_db",
]
