"""From a study and its parameters to results, whatever the workers and however often it is interrupted."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsp.support.errors import RunError
from dsp.support.settings import Section
from sensor_node.studies.framework.checkpoints import Checkpoints, code_digest, library_versions
from sensor_node.studies.framework.data import DataFolder
from sensor_node.studies.framework.study import Records, Results, Task, find_study, require
from sensor_node.studies.framework.workers import Work, Workers

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Job:
    """All that a worker needs. Call it with the number of a task."""

    name: str
    parameters: Section
    seed: int
    inputs: Any
    tasks: list[Task]
    cluster_code: str | None = None
    """The `code_digest` that a cluster's workers must have."""

    def __call__(self, number: int) -> Records:
        if self.cluster_code not in (None, code_digest()):
            raise RunError(
                "A worker has another version of bandweave. Install this one there, and restart it."
            )
        task = self.tasks[number]
        rng = np.random.default_rng([self.seed, task.realization])
        try:
            return find_study(self.name).run(self.parameters, self.inputs, task, rng)
        except MemoryError:
            raise RunError(f"The study {self.name} ran out of memory. Choose a smaller size.") from None


@dataclass(frozen=True)
class Outcome:
    name: str
    parameters: Section
    identity: dict[str, Any]
    """All that the results depend on: what parameters.json holds."""
    results: Results
    resumed: int
    """Tasks that an earlier run had finished."""


def run_study(
    name: str,
    parameters: Section,
    seed: int,
    data: DataFolder,
    folder: Path,
    workers: Workers,
    progress: Callable[[int, int], None] = lambda done, total: None,
    tell: Callable[[str], None] = lambda message: None,
) -> Outcome:
    """Finished tasks are kept under `folder`."""
    study = find_study(name)
    require(study.needs, f"The study {name}")
    inputs, tasks = study.load(parameters, data), study.tasks(parameters)
    identity = {
        "schema": FORMAT_VERSION,
        "study": name,
        "seed": seed,
        "parameters": parameters,
        "data_sha256": data.digests,
        "code_sha256": code_digest(),
        "versions": library_versions(),
    }
    checkpoints = Checkpoints(folder / "checkpoints", identity)
    finished = {number: found for number in range(len(tasks)) if (found := checkpoints.load(number))}
    if resumed := len(finished):
        tell(f"{name}: {resumed} of {len(tasks)} tasks are taken from an earlier run.")

    def done(number: int, records: Records) -> None:
        checkpoints.save(number, records)
        # Read back, so that fresh results have the same types as resumed ones.
        finished[number] = checkpoints.load(number) or records
        progress(len(finished), len(tasks))

    progress(resumed, len(tasks))
    job = Job(name, parameters, seed, inputs, tasks, workers.scheduler and code_digest())
    workers.do(Work(job, [number for number in range(len(tasks)) if number not in finished], done), tell)
    records: Records = defaultdict(list)
    for number in range(len(tasks)):
        for kind, rows in finished[number].items():
            records[kind] += rows
    return Outcome(name, parameters, identity, study.present(parameters, inputs, records), resumed)
