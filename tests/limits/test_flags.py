"""Every flag with extreme values: the command works, or says what is wrong, within the caps."""

import contextlib
import shutil
import traceback
from pathlib import Path
from unittest import mock

import pytest

from tests.limits.capping import run_capped
from tests.promises.commands import all_commands, options_of
from tests.promises.hubs import running_hub
from tests.sensor_node.history.scenes import record
from tests.sensor_node.processes import Deployment
from tests.support import ROOT, bandweave

EXTREMES = ["9" * 30, "9" * 400, "1e300", "999G", "1e-300", "-1", "0", "nan", "inf", "", "x" * 100_000]
EXTREMES += ["~no-such-user/x.toml", "\udcff", "1:999G"]
BRIEFLY = ("--duration", "50ms")
HISTORY = ("history.sqlite", "--since", "1")
RUNS = {
    "scan": ("synthetic", *BRIEFLY),
    "power": ("-f", "868M:869M:100k", "-d", "synthetic", "-i", "1s", "-1"),
    "record": ("synthetic", "out/x", "--force", *BRIEFLY),
    "calibrate": ("synthetic", "--gain", "30", "--offset", "-40", "--dry-run"),
    "assign": (ROOT / "examples/nodes.csv", "--bands", "3", "--radius", "400"),
    "allocate": (ROOT / "examples/problem.json", "--method", "dual", "--iterations", "3"),
    "map": ("levels.csv", "--out", "out/map.geojson", "--cells", "4"),
    "recommend": HISTORY,
    "export": HISTORY,
    "study": ("assignment", "--parameters"),
    "hub init": ("--address", "127.0.0.1", "--range", "863M:870M", "--state", "out"),
    "hub invite": ("--state", "."),
    "join": ("--source", "synthetic", "--state", "out", "--timeout", "60s"),
    "run": ("--source", "synthetic", "--range", "868M:869M", "--port", "0", "--duration", "1ms"),
}
# These name a device or another machine, which a test must not try to reach.
LEFT_OUT = {("power", "-d"), ("study", "--scheduler")}
# These are accepted and ignored, so each value would only wait out an interval.
LEFT_OUT |= {("power", "-s"), ("power", "-t")}


def try_extremes(name):
    Path("levels.csv").write_text("x_m,y_m,level_dbm\n0,0,-80\n100,0,-90\n0,100,-70\n")
    record(Path("history.sqlite"), [0, 0.01, 0.5], seconds=20)
    site, commands, faults = Deployment(Path.cwd()), all_commands(), []
    site.init_hub("--plan", "eu868")
    flags = [option.opts[0] for option in options_of(commands[name]) if not option.is_flag]
    with (
        mock.patch("sensor_node.cli.main.build_app", lambda: commands[""].main),
        running_hub(Path("hub")) if name == "join" else contextlib.nullcontext(),
    ):
        for flag in [None, *(flag for flag in flags if (name, flag) not in LEFT_OUT)]:
            for number, value in enumerate(EXTREMES if flag else [None]):
                shutil.rmtree("out", ignore_errors=True)
                Path("out").mkdir()
                joining = (site.invite(), "--id", f"{flag}{number}") if name == "join" else ()
                extreme = [flag, value] if flag else []
                if fault := fault_of([*name.split(), *joining, *RUNS[name], *extreme], must_work=not flag):
                    faults.append(f"{flag} {value!r:.24}: {fault}")
    assert not faults, "\n".join(faults)


def fault_of(args, must_work):
    try:
        result = bandweave(*args)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{error!r:.100} in {Path(place.filename).name}:{place.lineno}"
    if result.returncode and (must_work or not result.stderr.strip()):
        return f"status {result.returncode}: {result.stderr}"
    return None


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_no_value_of_a_flag_crashes_or_runs_away(tmp_path, name):
    run_capped(tmp_path, try_extremes, name)
