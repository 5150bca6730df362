"""The front door's second half, for simulations on NR or under interference. It is apart because it loads SciPy."""

from dtdd.scheduling._air import Heard, coupled, isolated
from dtdd.scheduling._real_frames import CarrierSolver, states_in, usual_schedule

__all__ = ["CarrierSolver", "Heard", "coupled", "isolated", "states_in", "usual_schedule"]
