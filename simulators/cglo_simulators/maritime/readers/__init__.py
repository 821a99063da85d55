"""Readers of ship traffic: AIS as tables or NMEA logs, and Traffic Situation JSON."""

from cglo_simulators.maritime.readers.formats import read_traffic
from cglo_simulators.maritime.readers.options import ReadOptions, parse_time
from cglo_simulators.maritime.readers.recording import Recording

__all__ = ["ReadOptions", "Recording", "parse_time", "read_traffic"]
