"""Run a method, with or without coupling."""

from collections.abc import Callable

from dtdd.model._coupling import NO_COUPLING
from dtdd.model._network import Network
from dtdd.model._schedule import Schedule
from dtdd.scheduling._assemble import Attempt
from dtdd.scheduling._call import Call
from dtdd.scheduling._on_carrier import completed


def run(network: Network, call: Call, method: Callable[[Call], Attempt]) -> Schedule:
    if call.settings.coupling in (None, NO_COUPLING):
        return completed(method(call))
    from dtdd.scheduling._aware import aware  # It loads the readers and SciPy, which a plain solve need not wait for.

    return aware(network, call.settings, lambda forest: method(call.on(forest)))
