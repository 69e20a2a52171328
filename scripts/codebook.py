from derotate.scripts.options import DEFAULT_DESIGN, AsJson, DesignArgument, Seed, Settings, read_design
from derotate.scripts.output import print_json, print_table

_ROWS_SHOWN = 32


def run(
    source: DesignArgument = DEFAULT_DESIGN,
    settings: Settings = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """List the codebook's trajectories and their error."""
    import numpy as np

    from derotate.golden import codebook_error, trajectories

    design = read_design(source, settings)
    phases = trajectories(design)
    error = codebook_error(design, np.random.default_rng(seed))
    if as_json:
        errors = {"mse_simulated": error.simulated, "mse_analytic": error.analytic}
        print_json(
            {"size": len(phases), "phases": phases, **errors, "mse_standard_error": error.standard_error}
        )
        return
    print_table(
        ["trajectory", *(f"segment {j}" for j in range(phases.shape[1]))],
        ([k, *(f"{phase:+.4f}" for phase in row)] for k, row in enumerate(phases[:_ROWS_SHOWN])),
    )
    print(
        f"\n{len(phases)} trajectories, in radians"
        + ("; --json lists all." if len(phases) > _ROWS_SHOWN else ".")
    )
    print("Mean square phase error, as a fraction of that of CPE correction alone:")
    print(f"  simulated {error.simulated:.4f} ± {error.standard_error:.4f}, analytic {error.analytic:.4f}")
