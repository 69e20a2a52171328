"""One adaptive core beside `cpe`, with little or too much to mend. Ends with status 1 if it does harm."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from figures import record

from derotate.fixedpoint import FixedReceiver
from derotate.golden import Design, changed, load_design, transmit
from derotate.golden.receivers.refine.plan import design_ebn0_db
from derotate.link.ofdm import power
from derotate.link.transmission import data_symbols
from derotate.studies.error_rates.counting import scaled

CORE = load_design(overrides={"link.qam": 4096, "link.qam_per_symbol": True, "refine.adaptive": True})
SYMBOLS = 2048
OFFSETS_DB = (-6, -3, 0, 5, 10, 15)
LEVELS_DB = (-6, 0, 6)
PHASE_NOISE = {"None": 0.0, "As assumed": 0.01, "Three times": 0.03}
MOST_HARM_DB = 0.05


class Cell(NamedTuple):
    """In dB."""

    harm: float
    """The error's power over that of `cpe`."""
    above_noise: float
    """The same over that of the noise that was drawn."""
    reported: float
    """The mean of `Reception.noise_variance` over the error's power."""


def cells(
    core: Design,
    qam: int,
    beta_t: float,
    offsets_db: tuple[int, ...],
    level_db: float,
    symbols: int = SYMBOLS,
) -> Iterator[Cell]:
    """Yield the core's result at each offset from the constellation's usual Eb/N0."""
    design, gain = changed(core, {"link.qam": qam, "oscillator.beta_t": beta_t}), 10 ** (level_db / 20)
    sent = transmit(design, symbols, np.random.default_rng(0), single=True)
    noise = data_symbols(design.link, power(np.fft.fft(sent.noise, norm="ortho"))).mean()
    for offset in offsets_db:
        batch = sent.batch(design_ebn0_db(design, qam) + offset)
        given = replace(scaled(batch, gain), qam=np.full(len(batch), qam))
        ours, plain = (FixedReceiver(core.with_receiver(name))(given) for name in ("refined", "cpe"))
        error, other = (
            data_symbols(design.link, power(x.symbols - sent.symbols)).mean() for x in (ours, plain)
        )
        ratios = (
            error / other,
            error / noise / batch.noise_variance,
            ours.noise_variance.mean() / gain**2 / error,
        )
        yield Cell(*10 * np.log10(ratios))


def main() -> int:
    def at_each_level(core: Design, qam: int, beta_t: float) -> np.ndarray:
        return np.array([[*cells(core, qam, beta_t, OFFSETS_DB, level)] for level in LEVELS_DB])

    def shown(values: np.ndarray, digits: int = 2) -> list[str]:
        return [f"{round(value, digits) + 0:+.{digits}f}" for value in values]

    offsets, orders = [f"{offset:+} dB" for offset in OFFSETS_DB], CORE.link.orders
    found = {
        (name, qam): at_each_level(CORE, qam, beta) for name, beta in PHASE_NOISE.items() for qam in orders
    }
    rows = ([*key, *shown(x[..., 0].max(axis=0)), *shown([x[..., 1].min()])] for key, x in found.items())
    record("quality/no-harm", ["Phase noise", "Points", *offsets, "Least error over the noise"], rows)
    rows = ([qam, *shown(found["None", qam][LEVELS_DB.index(0), :, 2], 1)] for qam in orders)
    record("quality/reported-noise", ["Points", *offsets], rows)
    once = changed(CORE, {"refine.passes": 1})
    rows = ([qam, *shown(at_each_level(once, qam, 0.0)[..., 0].max(axis=0))] for qam in orders)
    record("quality/one-pass-harm", ["Points", *offsets], rows)
    # The largest of many scattered cells reads high, so it is measured again.
    name, qam = max(found, key=lambda key: found[key][..., 0].max())
    offset = OFFSETS_DB[found[name, qam][..., 0].max(axis=0).argmax()]
    again = (cells(CORE, qam, PHASE_NOISE[name], (offset,), level, 8 * SYMBOLS) for level in LEVELS_DB)
    worst = max(cell.harm for [cell] in again)
    print(f"\nThe worst is {worst:+.3f} dB, and at most {MOST_HARM_DB} is allowed.")
    return int(worst > MOST_HARM_DB)


if __name__ == "__main__":
    sys.exit(main())
