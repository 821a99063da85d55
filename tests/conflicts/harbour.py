"""Small recordings that are simple enough to work out by hand."""

import numpy as np

from cglo_simulators.maritime.earth import Plane

SEA = Plane(55.0, 11.0)
NOON = 1_714_564_800
TIMES = np.arange(0.0, 1501.0, 20.0)
BERTHS = {
    "BARGE": 1500 + 0j + 0 * TIMES,
    "PONTOON": 1500 + 200j + 0 * TIMES,
}  # these make it a harbour
OPEN = '{"type": "Polygon", "coordinates": [[[12, 56], [12.1, 56], [12, 56.1]]]}'  # land, far away


def steady(course, at, seconds, speed=5.0):
    """The track of a ship that is `at` a place after so many seconds."""
    return at + speed * 1j * np.exp(-1j * np.radians(course)) * (TIMES - seconds)


def record(path, tracks, length=30):
    lines = ["mmsi,time,lat,lon,sog,cog,name,length,width"]
    for number, (name, track) in enumerate(tracks.items(), 219_000_001):
        velocity = np.append(0, np.diff(track)) / 20  # a report tells nothing of what comes next
        velocity[0] = velocity[1]
        knots, courses = (
            np.abs(velocity) * 3600 / 1852,
            (90 - np.angle(velocity, deg=True)).round(1) % 360,
        )
        for row in zip(NOON + TIMES, *SEA.locate(track), knots, courses, strict=True):
            lines.append(
                f"{number},{{:.0f}},{{:.7f}},{{:.7f}},{{:.2f}},{{}},{name},{length},6".format(*row)
            )
    path.write_text("\n".join(lines))
    return path


def harbour(folder, **tracks):
    """The arguments of `find_scenarios` for these ships in confined water, with room all round."""
    (folder / "land.json").write_text(OPEN)
    return {"files": record(folder / "ais.csv", tracks | BERTHS), "no_go": folder / "land.json"}
