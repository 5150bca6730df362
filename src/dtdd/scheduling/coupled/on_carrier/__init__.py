"""Schedules under interference on an NR carrier, with its guards, its signals and its whole PRBs."""
