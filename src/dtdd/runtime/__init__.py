"""How code runs: compiling, threads, time limits, Ctrl-C and progress. It knows nothing of networks."""
