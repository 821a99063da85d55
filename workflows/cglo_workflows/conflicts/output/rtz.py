"""A route as RTZ 1.0, the exchange format that IEC 61174 lays down for ECDIS."""

from __future__ import annotations

from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from cglo_dist.tables.text import one_line
from cglo_simulators.maritime.geo.units import NAUTICAL_MILE
from cglo_workflows.conflicts.outcome import Outcome
from cglo_workflows.conflicts.output import wording
from cglo_workflows.conflicts.output.legs import marks

NAMESPACE = "http://www.cirm.org/RTZ/1/0"
_SCHEDULE_ELEMENT = "sheduleElement"  # misspelt in the schema of version 1.0


def to_rtz(outcome: Outcome) -> bytes:
    root = Element("route", xmlns=NAMESPACE, version="1.0")
    _child(
        root,
        "routeInfo",
        routeName=outcome.id,
        routeAuthor="cglo-dist",
        vesselName=one_line(outcome.own.name),
        vesselMMSI=str(outcome.own.mmsi or ""),
    )
    breaches = [wording.remark(outcome)] * bool(outcome.lawful is False or outcome.close_pass)
    cautions = " ".join([*breaches, *wording.cautions([outcome])])
    waypoints = _child(root, "waypoints")
    schedule = _child(_child(_child(root, "schedules"), "schedule", id="1"), "calculated")
    for number, mark in enumerate(marks(outcome), start=1):
        radius = f"{mark.radius / NAUTICAL_MILE:.3f}" if mark.radius else None
        names = {"id": str(number), "revision": "0", "name": mark.name}
        waypoint = _child(waypoints, "waypoint", **names, radius=radius)
        longitude = (round(mark.longitude, 7) + 180) % 360 - 180  # the schema excludes +180
        _child(waypoint, "position", lat=f"{mark.latitude:.7f}", lon=f"{longitude:.7f}")
        time = wording.timestamp(outcome, mark.seconds)
        if mark.leg is None:
            timing = {"etd": time}
        else:
            timing = {"eta": time, "speed": f"{mark.leg.speed:.2f}"}
            _child(waypoint, "leg", geometryType="Loxodrome", legInfo=cautions)
        _child(schedule, _SCHEDULE_ELEMENT, waypointId=str(number), **timing)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"


def _child(parent: Element, tag: str, **attributes: str | None) -> Element:
    return SubElement(parent, tag, {name: value for name, value in attributes.items() if value})
