"""A user's own downloads from NYC Open Data, in small."""

import json

import numpy as np
import pytest

from dsp.support.errors import InputError
from sensor_node.studies.framework.data import DataFolder

shapely, pyproj = pytest.importorskip("shapely"), pytest.importorskip("pyproj")
city = pytest.importorskip("sensor_node.studies.models.city")

PARKS = "Parks Properties_20250101.geojson"
HOTSPOTS = "NYC_Wi-Fi_Hotspot_Locations_20250101.csv"


def geojson(*shapes, **members):
    features = [{"type": "Feature", "geometry": shape and shape.__geo_interface__} for shape in shapes]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


@pytest.fixture
def downloads(tmp_path):
    (tmp_path / "Borough Boundaries.geojson").write_text(geojson(shapely.box(-74, 40.7, -73.9, 40.8)))
    parks = shapely.MultiPolygon([shapely.box(-73.95, 40.75, -73.94, 40.76)])
    (tmp_path / PARKS).write_text(geojson(None, parks, shapely.Point(-73.95, 40.75)), encoding="utf-8-sig")
    (tmp_path / HOTSPOTS).write_text(
        "LATITUDE;LONGITUDE;location_t\n40,75;-73,95;Outdoor Kiosk\n40,76;-73,95;OUTDOOR\n"
        ";;Outdoor\n40,7;-74;Library\n"
    )
    return tmp_path


def test_downloads_are_read_under_their_own_names(downloads):
    found = city.load_city(DataFolder(downloads))
    assert np.linalg.norm(np.diff(found.hotspots_m, axis=0)) == pytest.approx(1110.5, abs=1)
    area_m2, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(-73.95, 40.75, -73.94, 40.76))
    assert shapely.area(found.parks) == pytest.approx([area_m2], rel=1e-3)


def test_state_plane_feet_give_the_same_park(downloads):
    expected = shapely.bounds(city.load_city(DataFolder(downloads)).parks)
    to_feet = pyproj.Transformer.from_crs(4326, 2263, always_xy=True).transform
    park = shapely.transform(
        shapely.box(-73.95, 40.75, -73.94, 40.76), lambda p: np.column_stack(to_feet(*p.T))
    )
    (downloads / PARKS).write_text(geojson(park, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::2263"}}))
    assert shapely.bounds(city.load_city(DataFolder(downloads)).parks) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        (PARKS, "<html>", "again as GeoJSON"),
        (PARKS, '{"features": [{"geometry": {"type": "Blob"}}]}', "again as GeoJSON"),
        (PARKS, geojson(), "no polygons"),
        (PARKS, geojson(shapely.box(1e6, 2e5, 2e6, 3e5)), "not in degrees"),
        (PARKS, geojson(shapely.box(40.7, -74, 40.8, -73.9)), "swapped"),
        ("parks (1).geojson", geojson(), "Rename the right one"),
        (HOTSPOTS, "Latitude,Longitude,Location_T\n40.7,-74,Library\n", "Outdoor"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_download_is_refused(downloads, name, text, words):
    (downloads / name).write_text(text)
    with pytest.raises(InputError, match=words):
        city.load_city(DataFolder(downloads))


def test_points_fall_evenly_and_not_in_holes():
    ring = shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2))
    triangle = shapely.Polygon([(10, 0), (12, 0), (10, 2)])
    points = city.drop_points(np.random.default_rng(0), np.array([ring, triangle]), 20_000)
    assert shapely.contains_xy(ring.union(triangle), *points.T).all()
    assert (points[:, 0] > 5).mean() == pytest.approx(2 / 10, abs=0.01)
