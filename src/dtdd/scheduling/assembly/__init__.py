"""From a solver's arrays to a Schedule, or to the reason why there is none."""
