"""Run SUMO with the seed in the first argument, and print the seconds that a trip loses."""

import subprocess
import sys
from xml.etree import ElementTree

NETWORK = ["netconvert", "-n", "crossing.nod.xml", "-e", "crossing.edg.xml", "-o", "net.xml"]
TRAFFIC = ["sumo", "-n", "net.xml", "-r", "crossing.rou.xml", "-a", "signals.xml"]

if __name__ == "__main__":
    for command in (NETWORK, [*TRAFFIC, "--seed", sys.argv[1], "--tripinfo-output", "trips.xml"]):
        subprocess.run([*command, "--xml-validation", "never"], check=True, stdout=sys.stderr)
    trips = ElementTree.parse("trips.xml").findall("tripinfo")
    lost = [float(trip.attrib["timeLoss"]) + float(trip.attrib["departDelay"]) for trip in trips]
    print(sum(lost) / len(lost))
