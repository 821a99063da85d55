"""Speed and memory of the AIS readers on a generated day of traffic.

    python -m ships.reading [--ships 2500] [--hours 24]

The CSV file has the Danish Maritime Authority's 26 columns and takes 4.2 GB at the default size.
It is written to the temporary folder and removed afterwards.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from cglo_simulators.maritime.readers import ReadOptions, Recording, parse_time, read_traffic
from cglo_simulators.maritime.scenes.detection import find_conflicts
from cglo_simulators.maritime.settings import Rules
from cglo_simulators.maritime.traffic.history import RecordedHistory
from figures import markdown_table, publish

START = parse_time("2026-04-26 00:00")
EVERY = 10  # seconds between a ship's reports
HEADER = (
    "# Timestamp,Type of mobile,MMSI,Latitude,Longitude,Navigational status,ROT,SOG,COG,Heading,"
    "IMO,Callsign,Name,Ship type,Cargo type,Width,Length,Type of position fixing device,Draught,"
    "Destination,ETA,Data source type,A,B,C,D\n"
)
ROW = (
    "26/04/2026 00:00:00,Class A,{mmsi},55.000000,11.000000,Under way using engine,0.0,"
    "{speed:04.1f},{course:05.1f},{course:03.0f},9000000,OXAB2,SHIP {mmsi},Cargo,,20,120,GPS,6.5,"
    "AARHUS,27/04/2026 06:00:00,AIS,100,20,10,10\n"
)


def danish_rows(ships: int, hours: int) -> Iterator[bytes]:
    """Every ship's report for each step of time, made by overwriting digits in place."""
    rng = np.random.default_rng(0)
    speeds, courses = rng.uniform(0, 14, ships), rng.uniform(0, 359, ships)
    lines = "".join(
        ROW.format(mmsi=219_000_000 + ship, speed=speeds[ship], course=courses[ship])
        for ship in range(ships)
    )
    rows = np.frombuffer(bytearray(lines.encode()), np.uint8).reshape(ships, -1)
    north, east = rng.uniform(54, 58, ships), rng.uniform(21, 27, ships)
    columns = np.array([0, 1, 3, 4, 5, 6, 7, 8])
    for second in range(0, hours * 3600, EVERY):
        rows[:, 11:19] = list(time.strftime("%H:%M:%S", time.gmtime(second)).encode())
        for first, degrees in ((lines.index("55.0"), north), (lines.index("11.0"), east)):
            digits = (degrees * 1e6).astype(np.int64)[:, None] // 10 ** np.arange(7, -1, -1) % 10
            rows[:, first + columns] = digits + ord("0")
        yield rows.tobytes()
        arc = speeds * EVERY / 3600 / 60
        north += arc * np.cos(np.radians(courses))
        east += arc * np.sin(np.radians(courses)) / np.cos(np.radians(north))


def nmea_rows(ships: int, hours: int) -> Iterator[bytes]:
    """Ships at rest, reporting with the time in tag blocks."""
    from pyais import encode_dict

    sentences = (
        encode_dict({"type": 1, "mmsi": 219_000_000 + ship, "lat": 55, "lon": 11})[0]
        for ship in range(ships)
    )
    lines = "".join(f"\\s:2573010,c:<time>*00\\{sentence}\n" for sentence in sentences)
    for second in range(0, hours * 3600, EVERY):
        yield lines.replace("<time>", f"{START + second:.0f}").encode()


def measure(path: Path, options: ReadOptions, scan: bool) -> list[str]:
    began = time.process_time()
    recording = read_traffic(path, options)
    assert isinstance(recording, Recording)
    read = time.process_time()
    if scan:
        find_conflicts(RecordedHistory(recording), Rules())
    return [
        f"{path.stat().st_size / 1e6:,.0f} MB",
        f"{recording.tally.read:,}",
        f"{read - began:.1f} s",
        f"{time.process_time() - read:.1f} s" * scan,
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ships", type=int, default=2500)
    parser.add_argument("--hours", type=int, default=24, choices=range(1, 25), metavar="1-24")
    arguments = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        table, log = Path(folder, "day.csv"), Path(folder, "hour.nmea")
        with table.open("wb") as file:
            file.write(HEADER.encode())
            file.writelines(danish_rows(arguments.ships, arguments.hours))
        with log.open("wb") as file:
            file.writelines(nmea_rows(arguments.ships, 1))
        cases = {
            "CSV, all": (table, ReadOptions(), True),
            "CSV, ten minutes": (table, ReadOptions(start=START, end=START + 600), False),
            "NMEA, one hour": (log, ReadOptions(), False),
        }
        for name, case in cases.items():
            # A process for each case, since peak memory cannot be reset.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                rows.append([name, *pool.submit(measure, *case).result()])
    header = ["File", "Size", "Reports", "Reading", "Scan for conflicts", "Peak memory"]
    publish("reading", markdown_table(header, rows))


if __name__ == "__main__":
    main()
