"""Choosing the papers' experiments, and running them."""

import json
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path

from derotate.common.errors import InputError, suggest
from derotate.common.files import guarded_by, write_text
from derotate.common.jobs.runner import Progress, Runner
from derotate.common.outputs import command_manifest
from derotate.studies.reproduce import best_match, blind, cpec, ici
from derotate.studies.reproduce.experiment import Experiment, Measurement, Run

FORMAT_VERSION = 1
PAPERS = (best_match.PAPER, blind.PAPER, cpec.PAPER, ici.PAPER)


@dataclass(frozen=True)
class Outcome:
    """The `comparisons` that an `experiment` gave, and the `files` that it wrote."""

    experiment: Experiment
    comparisons: list[Measurement]
    files: list[Path]


def experiments(names: Iterable[str] = ()) -> list[Experiment]:
    """Return the experiments that `names` select, or all of them.

    Args:
        names: Each is a paper's, an experiment's, or the end of an experiment's where only one ends so.
    """
    every = [experiment for paper in PAPERS for experiment in paper.experiments]
    chosen: dict[str, Experiment] = {}
    for name in [names] if isinstance(names, str) else names:
        matches = [entry for entry in every if name.lower() in (entry.name, entry.paper)]
        if not matches:
            matches = [entry for entry in every if entry.name == f"{entry.paper}-{name.lower()}"]
            if len(matches) > 1:
                options = ", ".join(entry.name for entry in matches)
                raise InputError(f"several papers have a {name}. Name one of: {options}.")
        if not matches:
            allowed = dict.fromkeys(word for entry in every for word in (entry.paper, entry.name))
            raise InputError(f"there is no experiment {name!r}. {suggest(name, allowed)}")
        chosen |= {entry.name: entry for entry in matches}
    return list(chosen.values()) or every


def reproduce(
    names: Iterable[str] = (),
    folder: str | Path = "reproduced",
    *,
    full: bool = False,
    seed: int = 0,
    runner: Runner | None = None,
    watch: Callable[[str], AbstractContextManager[Progress | None]] | None = None,
    force: bool = False,
) -> list[Outcome]:
    """Run experiments, and write each one's plots, data and comparisons to `folder`.

    `names` are as for `experiments`. Runs are short unless `full`, draw from `seed`, and use `runner`.
    `watch` takes an experiment's name, and gives a context that yields its progress function.
    With `force`, files that derotate did not write are replaced.
    """
    chosen = experiments(names)
    folder = Path(folder)
    names = [path.name for each in chosen for path in _files_in_the_way(folder, each)]
    manifest = command_manifest(folder, "reproduce", names, force)
    outcomes = []
    with guarded_by(manifest):
        for experiment in chosen:
            with watch(experiment.name) if watch else nullcontext() as progress:
                run = Run(experiment.name, experiment.title, folder, full, seed, runner or Runner(), progress)
                comparisons = experiment.function(run)
            record = {"version": FORMAT_VERSION, "name": run.name, "full": full, "seed": seed}
            record["comparisons"] = [asdict(comparison) for comparison in comparisons]
            write_text(
                run.path(".json"), json.dumps(record, indent=1, default=lambda value: value.item()) + "\n"
            )
            outcomes.append(Outcome(experiment, comparisons, run.files))
    return outcomes


def _files_in_the_way(folder: Path, experiment: Experiment) -> list[Path]:
    """Return the files that have the kind of name which `Run.path` gives."""
    named = (*folder.glob(f"{experiment.name}.*"), *folder.glob(f"{experiment.name}-*"))
    return [path for path in named if path.suffix in (".json", ".csv", ".png")]
