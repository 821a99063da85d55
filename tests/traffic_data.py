"""Where the published traffic is, which is not part of the repository."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("CGLO_TRAFFIC_DATA", "traffic-data")).absolute()
NEW_YORK = DATA / "ais" / "ny_harbor_2020-06-30_noaa.csv.gz"

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="CGLO_TRAFFIC_DATA names no folder")
