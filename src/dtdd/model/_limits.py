"""Limits on size. Input past one of them is refused before any work is done."""

MAX_NODES = 200_000
MAX_FLOWS = 1_000_000
MAX_SLOTS = 5_120
MAX_STATION_SLOTS = 20_000_000
MAX_FILE_BYTES = 128 * 2**20
MAX_VALUES = 10_000_000
MAX_ROWS = 2_000_000
MAX_NESTING = 64
MAX_FRAMES = 2_000_000
MAX_EVENTS = 10_000_000
MAX_HOPS = 5_000_000
MAX_STUDY_FLOWS = 50_000_000
MAX_SCENARIOS = 1_000
MAX_PANELS = 12
MAX_SEED = 2**63 - 1

# A capacity, weight, demand or guarantee that is not zero lies between these.
SMALLEST = 1e-9
LARGEST = 1e9
