"""What a study is: independent tasks that give records, and a way to present them."""

import importlib
import importlib.util
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure

from dsp.support.settings import Section
from sensor_node.studies.framework.data import DataFolder, UnavailableError

INSTALL_COMMAND = "pip install 'bandweave[studies]' (in a checkout: pip install -e '.[studies]')"

P = TypeVar("P", bound=Section)
Inputs = TypeVar("Inputs")

Row = dict[str, Any]
"""Plain numbers, text and lists of them: it is stored, and travels between processes."""

Records = dict[str, list[Row]]
"""Rows by kind."""


class Task(NamedTuple):
    """Tasks of one realisation start from the same random state, so their cases can be compared in pairs."""

    realization: int
    case: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Sheet:
    """A table of results. A column may have its 95% interval beside it, under its `bound_names`."""

    name: str
    caption: str
    rows: list[Row]


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Results:
    sheets: list[Sheet]
    """The first is the study's `rows`."""
    pictures: list[Picture]
    credit: str = ""
    """Whose data it used."""


def _no_inputs(parameters: Any, data: DataFolder) -> Any:
    return None


def _each_realization(parameters: Any) -> list[Task]:
    return [Task(index) for index in range(parameters.realizations)]


@dataclass(frozen=True)
class Study(Generic[P, Inputs]):
    parameters: type[P]
    quick: Mapping[str, Any]
    """The parameters that `--quick` changes."""
    run: Callable[[P, Inputs, Task, np.random.Generator], Records]
    present: Callable[[P, Inputs, Records], Results]
    tasks: Callable[[P], list[Task]] = field(default=_each_realization)
    load: Callable[[P, DataFolder], Inputs] = field(default=_no_inputs)
    """Runs where the command does, so a cluster's workers need no data."""
    needs: Sequence[str] = ()
    """Modules of the `studies` extra."""


def find_study(name: str) -> Study[Any, Any]:
    study: Study[Any, Any] = importlib.import_module(f"sensor_node.studies.experiments.{name}").STUDY
    return study


def installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def require(modules: Sequence[str], purpose: str) -> None:
    if missing := [module for module in modules if not installed(module)]:
        raise UnavailableError(f"{purpose} needs {' and '.join(missing)}. Run {INSTALL_COMMAND}.")


def bound_names(name: str) -> tuple[str, str]:
    """`sinr_low_db` and `sinr_high_db` for `sinr_db`: the unit stays last."""
    low, high = (
        re.sub(r"(_(?:db|dbm|m|s|hz|gbps))?$", rf"_{side}\1", name, count=1) for side in ("low", "high")
    )
    return low, high
