import pytest

from sensor_node.history.recorder import Recorder
from tests.sensor_node.history.scenes import GRID


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.sqlite"


@pytest.fixture
def start(path):
    """Starts recorders, by default for the node `roof` at `path`, and closes them afterwards."""
    started = []

    def start(file=path, node="roof", grid=GRID, **others):
        started.append(Recorder(file, node, grid, **others))
        return started[-1]

    yield start
    for recorder in started:
        recorder.close()
