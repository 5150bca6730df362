"""A quick slice of benchmarks/fuzz.py."""

import fuzz
import pytest

READERS = (
    "network.csv network.json schedule.json sites.csv sites.geojson sites.kml sites.kmz sites.graphml links.csv "
    "arrivals.csv capacities.csv scenario.toml"
)


@pytest.mark.parametrize("name", READERS.split())
def test_a_damaged_file_gives_a_result_or_one_of_our_errors(name, tmp_path):
    assert list(fuzz.faults(name, range(250), tmp_path)) == []
