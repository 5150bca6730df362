"""A user's schedulers. A study's identity covers the functions of dtdd that they import."""

from dtdd import ScheduleSettings, evaluate, solve, verify

QUICK = ScheduleSettings(work_limit=0.1)


def best_split(network, slots):
    """The donor sends first and its relays do the opposite, split where `evaluate` scores best."""

    def modes(count):
        donor = "T" * count + "R" * (slots - count)
        relay = "R" * count + "T" * (slots - count)
        return {name: relay if network[name].parent else donor for name in network.stations}

    return max(map(modes, range(1, slots)), key=lambda one: evaluate(network, one).utility)


def checked_greedy(network, slots):
    schedule = solve(network, slots, "greedy", settings=QUICK)
    return schedule if verify(network, schedule) else None
