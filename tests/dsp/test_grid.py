import pytest

from dsp.grid import ChannelGrid
from dsp.support.errors import InputError


def test_tiling_gives_the_lorawan_raster():
    grid = ChannelGrid.tiling(863e6, 870e6, 200e3)
    assert len(grid) == 35
    assert {868.1e6, 868.3e6, 868.5e6} <= set(grid.center_hz)


def test_touching_channels_do_not_overlap():
    grid = ChannelGrid.on_multiples(0.9e6, 1.4e6, 200e3)
    assert grid.center_hz.tolist() == [1.0e6, 1.2e6, 1.4e6]
    assert grid.overlapping(1.1e6, 1.3e6).tolist() == [False, True, False]


def test_a_width_in_the_wrong_unit_is_refused():
    with pytest.raises(InputError, match="wider channels"):
        ChannelGrid.tiling(863e6, 870e6, 0.2)
