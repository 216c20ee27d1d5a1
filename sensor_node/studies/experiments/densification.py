"""Section VI-B of the paper: sum rate, devices, SINR and INR as base stations are packed into one area."""

from typing import Annotated

import numpy as np

from coordination.allocation.exact import served_bound
from coordination.allocation.methods import allocate
from coordination.allocation.printed import FAST_ITERATIONS
from coordination.allocation.problem import Allocation, Problem, reward_db
from coordination.topology import Topology, build_topology
from dsp.arrays import Integers, Mask, Power
from dsp.units import from_db, to_db
from sensor_node.studies.framework import charts
from sensor_node.studies.framework.parameters import Realizations, about, sweep, within
from sensor_node.studies.framework.statistics import column, summarize, where
from sensor_node.studies.framework.study import Picture, Records, Results, Row, Sheet, Study, Task
from sensor_node.studies.models import schemes
from sensor_node.studies.models.schemes import Spectrum, Verdict
from sensor_node.studies.models.street import (
    NOISE_MW,
    WIFI_WIDTH_HZ,
    Incumbents,
    StreetParameters,
    square_grid_m,
)

BASELINE = "non-cooperative-narrowband"
NEIGHBORHOODS = {"densification": "R is fixed", "shrinking-radius": "R is the spacing of the grid"}

_MEASURES = (
    ("sum_rate_gbps", "Sum rate (Gbit/s)"),
    ("devices_gain", "Devices served / non-cooperative"),
    ("sinr_change_db", "Mean SINR over non-cooperative (dB)"),
    ("inr_change_db", "Mean INR over non-cooperative (dB)"),
)


class Parameters(StreetParameters, frozen=True, kw_only=True):
    realizations: Realizations = 10
    sides: Annotated[tuple[Annotated[int, within(2, 50)], ...], sweep("Base stations along each side")] = (
        10,
        15,
        20,
        25,
        30,
    )
    device_power_dbm: Annotated[float, about("Transmit power of a device", -30, 40)] = 14.0
    device_height_m: Annotated[float, about("Height of a device", 1.5, 22.5)] = 1.5
    iterations: Annotated[int, about("Where Algorithm 3 is stopped", 1, 5_000)] = FAST_ITERATIONS
    exact_nodes: Annotated[
        int,
        about("The centralised schemes use the integer program up to this size, and swaps above", 0, 2_500),
    ] = 100


def tasks(scene: Parameters) -> list[Task]:
    return [Task(index, (side,)) for index in range(scene.realizations) for side in scene.sides]


def measure_uplink(
    grants: Mask, to_nodes_mw: Power, to_incumbents_mw: Power, channel: Integers, others_mw: Power
) -> Row:
    """Each grant (nodes, channels) serves one device, and all of them send at once.

    The devices' powers at the nodes and at the incumbents have shape (receivers, nodes, channels).
    `channel` is each incumbent's, and `others_mw` the incumbents' power at the nodes.
    """
    wanted_mw = np.einsum("kkm->km", to_nodes_mw)[grants]
    received_mw = ((to_nodes_mw * grants).sum(axis=1) + others_mw + NOISE_MW)[grants]
    sinr = wanted_mw / (received_mw - wanted_mw)
    inr = (to_incumbents_mw * grants).sum(axis=1)[np.arange(len(channel)), channel] / NOISE_MW
    return {
        "sum_rate_gbps": WIFI_WIDTH_HZ * np.log2(1 + sinr).sum() / 1e9,
        "devices": int(grants.sum()),
        "sinr_db": to_db(sinr).mean() if grants.any() else np.nan,
        "inr_db": to_db(inr[inr > 0]).mean() if inr.any() else np.nan,
    }


def run(scene: Parameters, _: None, task: Task, rng: np.random.Generator) -> Records:
    (side,) = task.case
    incumbents = Incumbents.draw(rng, scene)
    nodes_m, spacing_m = square_grid_m(side, scene.area_m), scene.area_m / side
    nodes = len(nodes_m)
    spectrum = Spectrum(
        incumbents.signal_mw(rng, scene, nodes_m), NOISE_MW, scene.threshold_mw, int(rng.integers(2**62))
    )
    devices_m = nodes_m[:, None] + spacing_m * rng.uniform(-0.5, 0.5, (nodes, scene.channels, 2))
    gain = scene.gain(rng, np.vstack([nodes_m, incumbents.positions_m]), devices_m, scene.device_height_m)
    device_mw = from_db(scene.device_power_dbm) * gain.reshape(-1, nodes, scene.channels)
    assigned = schemes.assigned_bands(rng, nodes_m, scene.channels)
    alone = schemes.own_average(spectrum, 1).only(schemes.random_bands(rng, nodes, scene.channels))

    def measure(grants: Mask) -> Row:
        return measure_uplink(
            grants, device_mw[:nodes], device_mw[nodes:], incumbents.channel, spectrum.signal_mw
        )

    baseline, records, by_radius = measure(alone.free), {}, {}
    for sheet, radius_m in zip(NEIGHBORHOODS, (scene.radius_m, spacing_m), strict=True):
        if radius_m not in by_radius:
            by_radius[radius_m] = _allocate_all(
                scene, spectrum, build_topology(nodes_m, radius_m), assigned, alone
            )
        allocations, bound = by_radius[radius_m]
        measured = {name: measure(result.grants) for name, result in allocations.items()}
        records[sheet] = [
            {"scheme": name, "nodes": nodes, "feasible": allocations[name].feasible, **row}
            | {f"{kind}_change_db": row[f"{kind}_db"] - baseline[f"{kind}_db"] for kind in ("sinr", "inr")}
            | {"baseline_devices": baseline["devices"], "bound": bound}
            for name, row in measured.items()
        ]
    return records


def _allocate_all(
    scene: Parameters, spectrum: Spectrum, topology: Topology, assigned: Mask, alone: Verdict
) -> tuple[dict[str, Allocation], float]:
    """Each scheme's grants, and the most devices that the paper's constraint would allow."""
    neighbors = topology.neighbors()

    def problem(verdict: Verdict, demand: int | None = None) -> Problem:
        return Problem.of(neighbors, reward_db(verdict.level, 1.0), verdict.free, demand)

    wide, narrow = (problem(schemes.distributed(spectrum, topology, own, scene)) for own in (True, assigned))
    ours = problem(schemes.default(spectrum, topology, scene.windows, scene.channels), scene.channels)
    central = "optimal" if topology.nodes <= scene.exact_nodes else "swaps"
    allocations = {
        "centralized-wideband": allocate(wide, central, time_limit_s=np.inf),
        "centralized-narrowband": allocate(narrow, central, time_limit_s=np.inf),
        "distributed-wideband": allocate(wide, "printed", iterations=scene.iterations),
        "distributed-narrowband": allocate(narrow, "printed", iterations=scene.iterations),
        # Algorithm 3 oscillates, so where it is stopped decides its result.
        "distributed-narrowband-next": allocate(narrow, "printed", iterations=scene.iterations + 1),
        BASELINE: allocate(problem(alone), "non-cooperative"),
        "default": allocate(ours, "demand"),
    }
    return allocations, scene.channels * served_bound(Problem.of(neighbors, np.ones((topology.nodes, 1))))


def present(scene: Parameters, _: None, records: Records) -> Results:
    means = ["sum_rate_gbps", "devices", "sinr_db", "inr_db", "sinr_change_db", "inr_change_db", "feasible"]
    ratios = {"devices_gain": ("devices", "baseline_devices"), "gain_bound": ("bound", "baseline_devices")}
    sheets, pictures = [], []
    for name, rule in NEIGHBORHOODS.items():
        rows = summarize(records[name], ["scheme", "nodes"], means, ratios=ratios)
        figure, grid = charts.panels(f"Densification where {rule}", 2, 2, 3.3)
        for axes, measure in zip(grid, _MEASURES, strict=True):
            charts.lines(axes, rows, "scheme", ("nodes", "Base stations"), measure)
        bounds = where(rows, scheme=BASELINE)
        grid[1].plot(
            column(bounds, "nodes"), column(bounds, "gain_bound"), "k:", label="most within the constraint"
        )
        sheets.append(Sheet(name, f"Each scheme where {rule}", rows))
        caption = (
            f"Above {scene.exact_nodes} base stations the centralised schemes use local swaps, not the "
            "integer program. The scheme that ends in -next stops Algorithm 3 one iteration later."
        )
        pictures.append(Picture(name, caption, charts.add_legend(figure)))
    return Results(sheets, pictures)


STUDY = Study(Parameters, {"realizations": 2, "sides": (10, 15), "windows": 40}, run, present, tasks)
