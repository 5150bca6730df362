"""A table from a file that is either CSV or xlsx."""

from dtdd.io._source import Source
from dtdd.io.tabular._csv import csv_table
from dtdd.io.tabular._headers import HeaderTest
from dtdd.io.tabular._table import Table
from dtdd.io.tabular._xlsx import xlsx_table


def read_table(source: Source, is_known_header: HeaderTest, may_be_empty: bool = False) -> Table:
    """Read a ZIP archive as a workbook, and anything else as CSV. A table that `may_be_empty` needs only its header."""
    if source.is_zip:
        return xlsx_table(source, is_known_header, may_be_empty)
    return csv_table(source, source.text(), is_known_header, may_be_empty)
