import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod

from dsp.geo import LocalFrame
from dsp.support.errors import InputError


@given(st.floats(-89.9, 89.9), st.floats(-180, 180), st.floats(0, 360), st.floats(1, 20_000))
def test_metres_agree_with_geodesics_and_come_back(lat, lon, bearing, distance_m):
    far_lon, far_lat, _ = Geod(ellps="WGS84").fwd(lon, lat, bearing, distance_m)
    frame = LocalFrame(lat, lon)
    position_m = frame.to_metres(far_lat, far_lon)
    east_north = [np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]
    np.testing.assert_allclose(position_m, distance_m * np.array(east_north), atol=0.05)
    back_lat, back_lon = frame.to_degrees(position_m)
    assert Geod(ellps="WGS84").inv(far_lon, far_lat, float(back_lon), float(back_lat))[2] < 1e-3


def test_a_network_may_straddle_the_180th_meridian():
    lat, lon = [0, 0], [179.999, -179.999]
    west, east = LocalFrame.around(lat, lon).to_metres(lat, lon)
    assert east - west == pytest.approx([222.64, 0], abs=0.01)


def test_the_far_side_of_the_earth_is_not_taken_for_next_door():
    with pytest.raises(InputError, match="1,000 km"):
        LocalFrame(0, 0).to_metres(0, 180)
