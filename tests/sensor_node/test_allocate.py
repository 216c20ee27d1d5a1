import json

import pytest

from coordination.allocation.methods import METHODS
from tests.support import ROOT, bandweave, bandweave_json, refusal

EXAMPLE = ROOT / "examples" / "problem.json"


@pytest.fixture
def problem_file(tmp_path):
    """Two neighbours and one channel, with changes to the second node; or any text."""

    def write(text=None, encoding="utf-8", **changes):
        first = {"id": "a", "neighbors": ["b"], "rewards": [5]}
        second = {"id": "b", "neighbors": ["a"], "rewards": [5]} | changes
        path = tmp_path / "problem.json"
        path.write_text(json.dumps({"nodes": [first, second]}) if text is None else text, encoding)
        return path

    return write


def test_the_example_meets_every_demand():
    reply = bandweave_json("allocate", EXAMPLE)
    nodes = json.loads(EXAMPLE.read_text())["nodes"]
    assert {name: len(held) for name, held in reply["grants"].items()} == {
        n["id"]: n["demand"] for n in nodes
    }
    assert all(node["rewards"][channel] for node in nodes for channel in reply["grants"][node["id"]])
    assert (reply["method"], reply["feasible"], reply["warnings"]) == ("demand", True, [])


@pytest.mark.parametrize("method", METHODS)
def test_a_method_that_fails_on_a_tie_says_so(problem_file, method):
    reply = bandweave_json("allocate", problem_file(), "--method", method)
    codes = {warning["code"] for warning in reply["warnings"]}
    assert ("infeasible" in codes) == (not reply["feasible"]) == all(reply["grants"].values())
    assert ("unsettled" in codes) == (method == "dual")
    assert bool(codes) == (method in ("dual", "printed", "non-cooperative"))


def test_the_table_shows_ids_as_text_and_warns_apart(problem_file):
    nodes = [{"id": name, "neighbors": ["[red]a"], "rewards": [5]} for name in ("[red]a", 7)]
    result = bandweave("allocate", problem_file(json.dumps({"nodes": nodes})), "--method", "Printed")
    assert "[red]a" in result.stdout
    assert "INFEASIBLE" in result.stdout
    assert "infeasible" in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_other_spellings_and_encodings_are_read(problem_file, encoding):
    text = '{"Nodes": [{"ID": 1, "Neighbours": ["1"], "Rewards": [2, null, 3], "Demand": 1.0, "x_m": 4}]}'
    assert bandweave_json("allocate", problem_file(text, encoding))["grants"] == {"1": [2]}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"neighbors": ["c"]}, "unknown neighbour 'c' in the neighbors of node 'b'"),
        ({"neighbors": "a"}, "Give a list of ids"),
        ({"rewards": [1, 2]}, "ragged"),
        ({"rewards": []}, "a number for each"),
        ({"rewards": [float("nan")]}, "is nan. Give a finite number"),
        ({"rewards": [-float("inf")]}, "is -inf. Give a finite number"),
        ({"rewards": [10**400]}, "finite number"),
        ({"rewards": ["5"]}, "unquoted"),
        ({"rewards": [True]}, "is True"),
        ({"demand": 1.5}, "whole number"),
        ({"demand": -1}, "whole number"),
        ({"demand": float("nan")}, "whole number"),
        ({"demands": 1}, "Did you mean `demand`"),
        ({"id": "a"}, "duplicate"),
        ({"id": "\x1b[2J"}, "printable"),
        ({"ID": "c"}, "appears twice"),
        ({"text": ""}, "not valid JSON"),
        ({"text": "[" * 100_000}, "nested too deeply"),
        ({"text": '{"nodes": []}'}, "no list of nodes"),
        ({"text": '{"nodes": [3]}'}, "not a node"),
        ({"text": '{"nodes": [{"id": "a", "rewards": [1]}]}'}, "has no `neighbors`"),
        ({"text": '{"version": 2, "nodes": [3]}'}, "Upgrade"),
    ],
)
def test_a_bad_problem_is_refused_by_cause(problem_file, changes, cause):
    assert cause in refusal("allocate", problem_file(**changes))


def test_bad_flags_are_refused():
    assert "Choose from swaps" in refusal("allocate", EXAMPLE, "--method", "best")
    assert "out of range" in refusal("allocate", EXAMPLE, "--iterations", "0")
