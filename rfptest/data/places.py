"""When and where each row was observed."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfptest.data.containers import table_sources
from rfptest.data.encode import encode
from rfptest.data.response import check_complete, row_values
from rfptest.support.arrays import Floats, Indices

_LONGITUDE = frozenset({"lon", "long", "lng", "longitude", "decimallongitude"})
_LATITUDE = frozenset({"lat", "latitude", "decimallatitude"})
_AXES = (
    (_LONGITUDE, _LATITUDE),
    ({"easting", "east", "utme"}, {"northing", "north", "utmn"}),
    ({"x", "xcoord", "coordx", "utmx"}, {"y", "ycoord", "coordy", "utmy"}),
)
_TIMES = frozenset(
    {"time", "date", "datetime", "timestamp", "year", "month", "week", "day", "doy", "julian"}
)


@dataclass(frozen=True)
class Places:
    """Each is rows by axes, or None. Only the ratios of distances matter."""

    time: Floats | None = None
    coordinates: Floats | None = None
    on_globe: bool = False
    """The coordinates were longitude and latitude, and are now points on a sphere."""

    @property
    def axes(self) -> list[Floats]:
        return [one for one in (self.coordinates, self.time) if one is not None]

    def take(self, rows: Indices) -> "Places":
        time, coordinates = (
            None if one is None else one[rows] for one in (self.time, self.coordinates)
        )
        return replace(self, time=time, coordinates=coordinates)

    def described(self) -> dict[str, Any]:
        """Return its entries among a result's settings."""
        kind = "longitude and latitude" if self.on_globe else "plain"
        return {
            **({} if self.time is None else {"time": True}),
            **({} if self.coordinates is None else {"coordinates": kind}),
        }


def encode_places(time: Any, coordinates: Any, n_rows: int) -> Places:
    places = Places() if coordinates is None else _coordinates(coordinates, n_rows)
    if time is not None:
        places = replace(places, time=_scaled(_axis(time, "time", n_rows)[:, None], "time"))
    return places


def located(labels: Sequence[Hashable], points: Floats) -> Places:
    """Read columns as degrees if their names and their ranges say so, and else as lengths."""
    east, north = (
        [place for place, label in enumerate(labels) if names & set(words_of(label))]
        for names in (_LONGITUDE, _LATITUDE)
    )
    degrees = len(east) == len(north) == 1 and east != north
    if not (degrees and (np.abs(points[:, east + north]) <= [360, 90]).all()):
        return Places(None, _scaled(points, "coordinates"))
    if len(labels) > 2:
        raise ValueError(
            "coordinates has a third column beside longitude and latitude; make a height or "
            "depth a feature, or give all three as lengths in one unit"
        )
    lon, lat = np.radians(points[:, east + north].T)
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return Places(None, _scaled(points, "coordinates"), True)


def coordinate_pairs(labels: Sequence[Hashable]) -> list[tuple[int, int]]:
    """Return the places of columns that are named like the two axes of a map."""
    pairs = []
    for easts, norths in _AXES:
        east, north = (
            {
                tuple(word for word in words if word not in names): place
                for place, words in enumerate(map(words_of, labels))
                if not names.isdisjoint(words) and len(words) <= 3
            }
            for names in (easts, norths)
        )
        pairs += [(east[rest], north[rest]) for rest in east if rest in north]
    return pairs


def is_named_like_time(label: Hashable) -> bool:
    return not _TIMES.isdisjoint(words_of(label))


def words_of(label: Hashable) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label) if isinstance(label, str) else ""
    return re.findall(r"[a-z]+|\d+", spaced.casefold())


def _coordinates(coordinates: Any, n_rows: int) -> Places:
    if isinstance(coordinates, list | tuple) and len(coordinates) in (2, 3):
        if all(isinstance(axis, str) for axis in coordinates):
            raise TypeError(f"coordinates takes the values, as in table[{list(coordinates)}]")
        labels, sources = [getattr(axis, "name", None) for axis in coordinates], list(coordinates)
    else:
        found, sources = table_sources(coordinates, "coordinates")
        labels = found or [None] * len(sources)
    if len(sources) not in (2, 3):
        raise ValueError(
            f"coordinates must be rows by 2 or 3, not by {len(sources)}; "
            "pass places along a line as time="
        )
    return located(labels, np.column_stack([_axis(one, "coordinates", n_rows) for one in sources]))


def _axis(values: Any, role: str, n_rows: int) -> Floats:
    if isinstance(values, str):
        raise TypeError(f"{role} takes a value for each row, as in table[{values!r}], not a name")
    field, column = encode(role, row_values(values, role, n_rows), False)
    if field.classes:
        raise ValueError(
            f"{role} holds labels such as {field.classes[0]!r}; give numbers or dates, "
            "or pass labels of sites or visits as clusters="
        )
    check_complete(column, role)
    return column.astype(np.float64)


def _scaled(points: Floats, role: str) -> Floats:
    """Centre the points, and give them a spread of 1."""
    points = points - points[0]
    if not points.any():
        raise ValueError(f"{role} is the same in every row; leave it out")
    points /= np.abs(points).max()
    points -= points.mean(axis=0)
    return points / np.sqrt(np.square(points).sum(axis=1).mean())
