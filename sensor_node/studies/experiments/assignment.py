"""Section III-C of the paper: each method against the integer program, and the distance to a sensor."""

from typing import Annotated

import numpy as np
from scipy.spatial.distance import cdist

from coordination.assignment.programs import Quotas, minimize_bottleneck
from coordination.assignment.quality import bottleneck_cost_m, lower_bound_m, nearest_sensor_m
from dsp.arrays import Floats
from dsp.support.errors import InputError
from dsp.support.settings import Section
from sensor_node.studies.framework import charts
from sensor_node.studies.framework.parameters import Radius, Realizations, about, sweep, within
from sensor_node.studies.framework.statistics import column, group, summarize, where
from sensor_node.studies.framework.study import Picture, Records, Results, Sheet, Study, Task
from sensor_node.studies.models.schemes import plan_bands

HEURISTICS = ("lp-rounding", "algorithm-1", "random", "local-search")


class Parameters(Section, frozen=True, kw_only=True):
    realizations: Realizations = 100
    nodes: Annotated[
        tuple[Annotated[int, within(2, 500)], ...], sweep("Network sizes (K); the largest gets the histogram")
    ] = (8, 16, 24, 32, 40, 48)
    bands: Annotated[int, about("Bands (L)", 2, 25)] = 4
    area_m: Annotated[float, about("Side of the square area", 10, 1e5)] = 2000.0
    radius_m: Radius = 500.0
    solver_gap: Annotated[float, about("The integer program is proved this near its optimum", 0, 0.1)] = 0.001

    def __post_init__(self) -> None:
        if any(count % self.bands for count in self.nodes):
            raise InputError(
                f"Each band has equally many sensors. Make all `nodes` multiples of {self.bands}."
            )


def _optimal_plan(positions_m: Floats, scene: Parameters) -> list[list[int]]:
    """The solver stops on a gap and never on time, so that its plan does not depend on the worker."""
    nodes, bands = len(positions_m), scene.bands
    cost_m = np.repeat(cdist(positions_m, positions_m).sum(axis=1, keepdims=True), bands, axis=1)
    quotas = Quotas(np.ones(nodes, int), np.full(bands, nodes // bands), np.ones((nodes, bands), bool))
    solution = minimize_bottleneck(cost_m, quotas, np.inf, whole=True, gap=scene.solver_gap)
    return [[int(band)] for band in solution.share.argmax(axis=1)]


def run(scene: Parameters, _: None, task: Task, rng: np.random.Generator) -> Records:
    rows = []
    for nodes in scene.nodes:
        positions_m = rng.uniform(0, scene.area_m, (nodes, 2))
        plans = {"band-ip": _optimal_plan(positions_m, scene)}
        plans |= {
            name: plan_bands(rng, positions_m, scene.bands, scene.radius_m, name) for name in HEURISTICS
        }
        costs_m = {name: bottleneck_cost_m(positions_m, plan, scene.bands) for name, plan in plans.items()}
        for name, plan in plans.items():
            gap = costs_m[name] / costs_m["band-ip"] - 1
            rows.append(
                {
                    "method": name,
                    "nodes": nodes,
                    "realization": task.realization,
                    "relative_gap": gap,
                    "within_5_percent": gap <= 0.05,
                    "nearest_sensor_m": float(nearest_sensor_m(positions_m, plan, scene.bands).mean()),
                    "bound_m": lower_bound_m(positions_m, scene.bands),
                }
            )
    return {"plans": rows}


def present(scene: Parameters, _: None, records: Records) -> Results:
    plans, largest = records["plans"], max(scene.nodes)
    rows = summarize(
        plans, ["method", "nodes"], ["relative_gap", "within_5_percent", "nearest_sensor_m", "bound_m"]
    )
    figure, (gap_axes, distance_axes) = charts.panels(f"Assigning {scene.bands} bands", 1, 2)
    along, bounds = ("nodes", "Nodes (K)"), where(rows, method="random")
    charts.lines(gap_axes, rows, "method", along, ("relative_gap", "Relative gap to the integer program"))
    charts.lines(
        distance_axes, rows, "method", along, ("nearest_sensor_m", "Mean distance to a band's sensor (m)")
    )
    distance_axes.plot(column(bounds, "nodes"), column(bounds, "bound_m"), "k:", label="lower bound")

    histogram, (axes,) = charts.panels(f"Relative gap at K = {largest}")
    gaps = where(plans, nodes=largest)
    edges = np.linspace(0, max(0.06, *column(gaps, "relative_gap")), 31)
    for index, ((name,), members) in enumerate(group(gaps, "method").items()):
        if name != "band-ip":
            # The solver stops just short of the optimum, so another method can be slightly below it.
            values = np.maximum(column(members, "relative_gap"), 0)
            axes.hist(values, edges.tolist(), histtype="step", linewidth=1.8, color=f"C{index}", label=name)
    axes.axvline(0.05, color="black", linestyle=":", label="5%")
    axes.set(xlabel="Relative gap to the integer program", ylabel="Realisations")
    return Results(
        [
            Sheet("assignment", "Each method against the number of nodes", rows),
            Sheet("gaps", f"Every realisation at K = {largest}", gaps),
        ],
        [
            Picture(
                "gap",
                "The paper's objective, and the distance that matters. Our default is local-search.",
                charts.add_legend(figure),
            ),
            Picture("histogram", "The paper's objective in each realisation.", charts.add_legend(histogram)),
        ],
    )


STUDY = Study(Parameters, {"realizations": 3, "nodes": (8, 12, 48)}, run, present)
