"""Positions: latitude and longitude on WGS 84, metres east and north of an origin, and both in tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Floats
from dsp.support.errors import InputError
from dsp.support.tables import Table

MAX_COORDINATE_M = 1e8
MAX_REACH_M = 1_000_000.0
"""How far from its origin a frame is used. Distances shrink by 0.012% at 100 km out, and 1.2% at 1,000 km."""

POSITION_COLUMNS = {
    "x_m": ("x", "x_metres", "x_meters", "pos_x", "east", "east_m", "easting", "easting_m"),
    "y_m": ("y", "y_metres", "y_meters", "pos_y", "north", "north_m", "northing", "northing_m"),
    "lat": ("latitude", "lat_deg", "latitude_deg", "latitude_degrees", "gps_lat"),
    "lon": ("longitude", "lng", "long", "lon_deg", "longitude_deg", "longitude_degrees", "gps_lon"),
}

_SEMI_AXES_M = np.array([6378137.0, 6378137.0, 6356752.314245])
_POLAR_SQUASH = float(_SEMI_AXES_M[2] / _SEMI_AXES_M[0]) ** 2


@dataclass(frozen=True)
class LocalFrame:
    """The plane that touches the Earth at (lat, lon), in degrees. It works at the poles and across 180°."""

    lat: float
    lon: float

    @classmethod
    def around(cls, lat: ArrayLike, lon: ArrayLike) -> LocalFrame:
        """A frame in the middle of the points. One stray point does not move it."""
        x, y, z = np.median(_up(lat, lon).reshape(-1, 3), axis=0)
        return cls(float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x))))

    def reach_m(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """The straight distance from the origin to each point, to compare with `MAX_REACH_M`."""
        return np.asarray(np.linalg.norm(_surface_m(lat, lon) - _surface_m(self.lat, self.lon), axis=-1))

    def to_metres(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """East and north, with shape (..., 2)."""
        if (self.reach_m(lat, lon) > MAX_REACH_M).any():
            raise InputError(
                f"A position lies over {MAX_REACH_M / 1000:,.0f} km from the others. "
                "Check its signs, and that latitude comes before longitude."
            )
        return np.asarray((_surface_m(lat, lon) - _surface_m(self.lat, self.lon)) @ self._axes().T)

    def to_degrees(self, positions_m: ArrayLike) -> tuple[Floats, Floats]:
        """Latitudes and longitudes of positions with shape (..., 2)."""
        on_plane = _surface_m(self.lat, self.lon) + np.asarray(positions_m) @ self._axes()
        # Drop along the origin's vertical to the ellipsoid, which scaling makes a unit sphere.
        start, up = on_plane / _SEMI_AXES_M, _up(self.lat, self.lon) / _SEMI_AXES_M
        along, excess = start @ up, (start**2).sum(axis=-1) - 1
        drop_m = excess / (along + np.sqrt(along**2 - (up @ up) * excess))
        x, y, z = np.moveaxis(on_plane - drop_m[..., None] * _up(self.lat, self.lon), -1, 0)
        return np.degrees(np.arctan2(z, _POLAR_SQUASH * np.hypot(x, y))), np.degrees(np.arctan2(y, x))

    def _axes(self) -> Floats:
        return np.stack([_up(0.0, self.lon + 90), _up(self.lat + 90, self.lon)])


def read_positions(table: Table) -> tuple[Floats, LocalFrame | None]:
    """Metres (rows, 2) from a table with `POSITION_COLUMNS`, and their frame if they were given in degrees.

    Degrees win where a table has both, since the X and Y of exports are often in feet.
    """
    in_metres = table.has("x_m", "y_m")
    if not table.has("lat", "lon") or (in_metres and not all(table.texts("lat", optional=True))):
        limit = MAX_COORDINATE_M
        axes = [table.numbers(name, low=-limit, high=limit, unit="m") for name in ("x_m", "y_m")]
        return np.column_stack(axes), None
    lat = table.numbers("lat", low=-90, high=90, unit="°")
    lon = table.numbers("lon", low=-180, high=180, unit="°")
    frame = LocalFrame.around(lat, lon)
    reach_m = frame.reach_m(lat, lon)
    if reach_m[stray := int(reach_m.argmax())] > MAX_REACH_M:
        raise table.error(
            stray,
            f"{lat[stray]:g}, {lon[stray]:g} lies over {MAX_REACH_M / 1000:,.0f} km from the other "
            "positions. Check its signs, and that latitude and longitude are not swapped.",
        )
    return frame.to_metres(lat, lon), frame


def _up(lat: ArrayLike, lon: ArrayLike) -> Floats:
    north, east = np.broadcast_arrays(np.radians(lat), np.radians(lon))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def _surface_m(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Earth-centred coordinates of points on the ellipsoid."""
    stretched = _up(lat, lon) * _SEMI_AXES_M
    return np.asarray(stretched * _SEMI_AXES_M / np.linalg.norm(stretched, axis=-1, keepdims=True))
