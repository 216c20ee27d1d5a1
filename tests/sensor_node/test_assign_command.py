import json
import subprocess
import sys

import pytest

from coordination.assignment import METHODS
from tests.support import BANDWEAVE, ROOT, bandweave, bandweave_json, refusal

EXAMPLE = ROOT / "examples" / "nodes.csv"
FLAGS = ("--bands", 3, "--radius", 400)
CLEAN = "id,lat,lon\na,52.5,13.401\nb,52.5012,13.4\nc,52.503,13.4045\nd,52.499,13.406\ne,52.5041,13.399\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="nodes.csv"):
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("method", METHODS)
def test_every_method_plans_the_example(method):
    reply = bandweave_json("assign", EXAMPLE, *FLAGS, "--method", method, "--sensors", "4")
    assert sorted(reply["assignment"].values()) == [[0]] * 4 + [[1]] * 4 + [[2]] * 4
    assert reply["summary"]["mean_distance_m"] >= reply["summary"]["lower_bound_m"] - 1e-9


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        "Our roofs\n\n" + CLEAN.replace("id,lat,lon", "Node ID, Latitude (°), LNG") + ",,\n",
        "id\tlat\tlon\n" + "\n".join(reversed(CLEAN.split()[1:])).replace(",", "\t"),
    ],
)
def test_lists_as_people_save_them_give_the_same_plan(saved, text):
    assert bandweave_json("assign", saved(text), *FLAGS) == bandweave_json("assign", saved(CLEAN), *FLAGS)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,52.5,13.4", "already in row 3"),
        ("f,95,13.4", "outside -90 to 90"),
        ("f,52.5,181", "outside -180 to 180"),
        ("f,nan,13.4", "Write a number"),
        ("f,13.4,52.5", "swapped"),
        (",52.5,13.4", "empty"),
        ("\x1b[2Jf,52.5,13.4", "not one line"),
    ],
)
def test_a_bad_node_is_refused_with_its_row(saved, row, cause):
    message = refusal("assign", saved(CLEAN + row), *FLAGS)
    assert "row 7" in message and cause in message and "\x1b" not in message


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        (("--radius", "-1"), "200m"),
        (("--radius", "1,000"), "decimals or thousands"),
        (("--sensors", "many"), "4,3,3,2"),
        (("--plot", "plan.doc"), ".png"),
        (("--previous", EXAMPLE), "--json"),
        (("--time-limit", "0"), "above zero"),
    ],
)
def test_bad_flags(flags, cure):
    assert cure in refusal("assign", EXAMPLE, *FLAGS, *flags)


def test_mixed_radios_and_what_they_cannot_do(saved):
    nodes = saved("id,x,y,span,first band,last band\nwide,0,0,3,,3\nfixed,9,0,,0,0\nhigh,5,5,,8,9\n")
    result = bandweave("assign", nodes, "--bands", 5, "--radius", "1km", "--json")
    assert json.loads(result.stdout)["assignment"] == {"wide": [1, 2, 3], "fixed": [0], "high": []}
    assert "unknown: 4." in result.stderr and "'high'" in result.stderr


def test_a_joiner_leaves_an_earlier_plan_alone(saved):
    first = bandweave_json("assign", EXAMPLE, *FLAGS)
    nodes, plan = saved(EXAMPLE.read_text() + "new,500,500\n"), saved(json.dumps(first), "plan.json")
    second = bandweave_json("assign", nodes, *FLAGS, "--previous", plan, "--seed", 5)
    assert len(second["assignment"].pop("new")) == 1
    assert (second["assignment"], second["summary"]["retuned"]) == (first["assignment"], 0)


def test_reference_powers_make_far_nodes_neighbours(saved):
    command = ("assign", saved("id,x,y\na,0,0\nb,5000,0\n"), "--bands", 2, "--radius", 200)
    assert bandweave_json(*command)["summary"]["covered_share"] == 0.5
    powers = saved("From;To;RSSI\na;b;-70,5\n", "powers.csv")
    assert bandweave_json(*command, "--reference-powers", powers)["summary"]["covered_share"] == 1
    powers = saved("from,to,rssi\na,z,-70\n", "powers.csv")
    assert "row 2: 'z' is not in the node list" in refusal(*command, "--reference-powers", powers)


def test_names_stay_text_in_the_table_and_the_picture(saved, tmp_path):
    nodes = saved("id,x,y\n[bold]a,0,0\n$\\frac$,100,0\n屋根,0,100\n")
    result = bandweave("assign", nodes, *FLAGS, "--plot", tmp_path / "plan.svg")
    assert (result.returncode, result.stderr) == (0, "")
    for name in ("[bold]a", "$\\frac$", "屋根"):
        assert name in result.stdout and name in (tmp_path / "plan.svg").read_text()


def test_planning_loads_no_compiler_and_prints_only_json():
    command = [
        sys.executable,
        "-X",
        "importtime",
        *BANDWEAVE[1:],
        "assign",
        EXAMPLE,
        *map(str, FLAGS),
        "--json",
    ]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert len(json.loads(result.stdout)["assignment"]) == 12
    assert "scipy" in result.stderr and "numba" not in result.stderr and "matplotlib" not in result.stderr
