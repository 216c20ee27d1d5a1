"""New York from NYC Open Data: land, parks and outdoor Wi-Fi, in metres. Needs shapely and pyproj."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from dsp.arrays import Floats
from dsp.geo import POSITION_COLUMNS, LocalFrame
from dsp.support.errors import InputError
from dsp.support.files import read_text
from dsp.support.tables import read_table
from sensor_node.studies.framework.data import DataFile, DataFolder

MAX_GEOJSON_BYTES = 200_000_000
MAX_CITY_RADIUS_M = 200_000

Polygons = NDArray[Any]

_PORTAL = "at data.cityofnewyork.us, export"
_GEOJSON = (".geojson", ".json")
_FILES = (
    DataFile(
        "nyc/wifi_hotspots.csv",
        f"{_PORTAL} NYC Wi-Fi Hotspot Locations (yjub-udmw) as CSV.",
        ("hotspot", "yjubudmw"),
    ),
    DataFile(
        "nyc/parks.geojson",
        f"{_PORTAL} Parks Properties (enfh-gkve) as GeoJSON.",
        ("park", "enfhgkve"),
        _GEOJSON,
    ),
    DataFile(
        "nyc/boroughs.geojson", f"{_PORTAL} Borough Boundaries as GeoJSON.", ("borough", "nybb"), _GEOJSON
    ),
)
_LEAST_FILLED_SHARE = 1e-3  # of the bounding boxes, or dropping points would take for ever


class _Feature(msgspec.Struct):
    geometry: msgspec.Raw = msgspec.Raw(b"null")


class _Crs(msgspec.Struct):
    properties: dict[str, Any] = {}


class _Collection(msgspec.Struct):
    features: list[_Feature]
    crs: _Crs | None = None


@dataclass(frozen=True, eq=False)
class City:
    land: Polygons
    parks: Polygons
    hotspots_m: Floats


def load_city(data: DataFolder) -> City:
    hotspots, parks, boroughs = data.find(*_FILES)
    land = _read_polygons(boroughs, "borough boundaries")
    lon, lat = shapely.get_coordinates(land).T
    frame = LocalFrame.around(lat, lon)

    def to_metres(lon_lat: Floats, path: Path) -> Floats:
        if (frame.reach_m(lon_lat[:, 1], lon_lat[:, 0]) > MAX_CITY_RADIUS_M).any():
            raise InputError(
                f"{path} has a place over {MAX_CITY_RADIUS_M // 1000} km from the middle of the boroughs. "
                "Check that it is of the same city, and that latitude and longitude are not swapped."
            )
        return frame.to_metres(lon_lat[:, 1], lon_lat[:, 0])

    return City(
        shapely.transform(land, lambda points: to_metres(points, boroughs)),
        shapely.transform(_read_polygons(parks, "parks"), lambda points: to_metres(points, parks)),
        to_metres(_read_outdoor_hotspots(hotspots), hotspots),
    )


def _read_outdoor_hotspots(path: Path) -> Floats:
    """Longitude and latitude, (hotspots, 2). Rows without a position are left out."""
    columns = {
        "location_t": ("location_type",),
        "lat": POSITION_COLUMNS["lat"],
        "lon": POSITION_COLUMNS["lon"],
    }
    table = read_table(path, "hotspot list", columns, [("location_t", "lat", "lon")])
    outdoor = [kind.lower().startswith("outdoor") for kind in table.texts("location_t", optional=True)]
    limits = {"lon": 180, "lat": 90}
    places = np.column_stack(
        [table.numbers(name, low=-top, high=top, optional=True) for name, top in limits.items()]
    )
    kept: Floats = places[np.array(outdoor) & np.isfinite(places).all(axis=1) & places.any(axis=1)]
    if not len(kept):
        raise InputError(f"No hotspot in {path} has a position and a Location_T of Outdoor. Export all rows.")
    return kept


def _read_polygons(path: Path, what: str) -> Polygons:
    """Single polygons in longitude and latitude. Other shapes are left out."""
    text = read_text(path, f"file of {what}", MAX_GEOJSON_BYTES)
    try:
        collection = msgspec.json.decode(text, type=_Collection)
        texts = [bytes(feature.geometry) for feature in collection.features]
        shapes = shapely.from_geojson(np.array([one for one in texts if one != b"null"], object))
        if collection.crs is not None:
            crs = str(collection.crs.properties.get("name"))
            to_degrees = pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
            shapes = shapely.transform(
                shapes, lambda points: np.column_stack(to_degrees.transform(*points.T))
            )
    except (
        msgspec.DecodeError,
        RecursionError,
        shapely.errors.GEOSException,
        pyproj.exceptions.ProjError,
    ) as error:
        raise InputError(
            f"Cannot read the {what} in {path}: {error}. Export them again as GeoJSON."
        ) from None
    if not (np.abs(shapely.get_coordinates(shapes)) <= (180, 90)).all():
        raise InputError(f"{path} is not in degrees, and names no `crs`. Export it in WGS 84.")
    parts: Polygons = shapely.get_parts(shapely.get_parts(shapes))
    parts = parts[shapely.area(parts) > 0]
    if shapely.area(parts).sum() <= _LEAST_FILLED_SHARE * shapely.area(shapely.envelope(parts)).sum():
        raise InputError(
            f"{path} has no polygons with an area. Export the outlines of the {what} as GeoJSON."
        )
    return np.asarray(parts)


def drop_points(rng: np.random.Generator, polygons: Polygons, count: int) -> Floats:
    """Uniformly over their area, with shape (count, 2)."""
    shapely.prepare(polygons)
    bounds = shapely.bounds(polygons)
    box_areas = (bounds[:, 2:] - bounds[:, :2]).prod(axis=1)
    points: Floats = np.empty((0, 2))
    while len(points) < count:
        chosen = rng.choice(len(polygons), max(count, 1000), p=box_areas / box_areas.sum())
        tried = rng.uniform(bounds[chosen, :2], bounds[chosen, 2:])
        points = np.vstack([points, tried[shapely.contains_xy(polygons[chosen], *tried.T)]])
    return np.asarray(points[:count])


def outlines(polygons: Polygons) -> list[Floats]:
    return [shapely.get_coordinates(ring) for ring in shapely.get_exterior_ring(polygons)]
