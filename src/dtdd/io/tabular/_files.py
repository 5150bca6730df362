"""A table from a file that is either CSV or xlsx."""

from dtdd.io._source import Source
from dtdd.io.tabular._csv import csv_table
from dtdd.io.tabular._headers import HeaderTest
from dtdd.io.tabular._table import Table
from dtdd.io.tabular._xlsx import xlsx_table


def read_table(source: Source, is_known_header: HeaderTest) -> Table:
    """Read a ZIP archive as a workbook, and anything else as CSV."""
    if source.is_zip:
        return xlsx_table(source, is_known_header)
    return csv_table(source, source.text(), is_known_header)
