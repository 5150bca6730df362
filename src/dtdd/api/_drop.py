"""`drop`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from dtdd.core._errors import InputError, check_names, quote
from dtdd.core._options import given
from dtdd.core._scalars import with_native_arguments
from dtdd.model.network._network import Network
from dtdd.model.options._drop import DropSettings
from dtdd.model.options._radio import RadioSettings, radio_with
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.planning.drops._drop import random_network
from dtdd.runtime._interrupts import interruptible


@interruptible
@with_native_arguments
def drop(
    relays: int | None = None,
    ues: int | None = None,
    seed: int = 1,
    *,
    settings: DropSettings | Mapping[str, Any] | None = None,
    radio: RadioSettings | Mapping[str, Any] | None = None,
    scheduling: ScheduleSettings | None = None,
) -> Network:
    """A random network from the paper's channel model. `relays` and `ues` override those of `settings`.

    settings, radio: objects, or dictionaries of some of their fields.
    scheduling: the slots, multiplexing and fairness that optimised routing chooses the tree for.
    """
    if isinstance(settings, Mapping):
        check_names("drop setting", settings, [item.name for item in dataclasses.fields(DropSettings)])
        settings = DropSettings(**settings)
    if not isinstance(settings, DropSettings | None):
        raise InputError(f"settings is {quote(settings)}; give DropSettings, or a dictionary of some of its fields.")
    settings = dataclasses.replace(settings or DropSettings(), **given(relays=relays, ues=ues))
    return random_network(settings, radio_with(RadioSettings(), radio), seed, settings_with(scheduling))
