"""A quick slice of benchmarks/fuzz.py."""

import fuzz
import pytest


@pytest.mark.parametrize("name", fuzz.NAMES.split())
def test_a_damaged_file_gives_a_result_or_one_of_our_errors(name, tmp_path):
    assert list(fuzz.faults(name, range(30), tmp_path)) == []


def test_every_reader_is_listed():
    assert sorted(fuzz.NAMES.split()) == sorted(fuzz.readers())
