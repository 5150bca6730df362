"""A network's links as a table of paths says that they are, whatever their budgets say."""

import dataclasses

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.model._paths import PathTable
from dtdd.model.network._network import Network, with_channel
from dtdd.model.options._planning import PathOptions
from dtdd.model.options._radio import RadioChanges
from dtdd.radio._channel_record import path_model_of, path_record, recorded_path_model
from dtdd.radio.interference._geometry import channel_of
from dtdd.radio.interference._inr import receiver_noise_dbm
from dtdd.radio.interference._links import LinksInUse

NO_SIGNAL_DB = -999.0  # The SNR of a link that has no path.


def in_traced_world(network: Network, table: PathTable) -> Network:
    """The network with a table's paths as its channel's only ones. Any link may use any of its pair's."""
    saved = recorded_path_model(network.channel)
    model = path_model_of(PathOptions(blocked_access="paths"), "vertical", saved)
    channel = {
        name: part for name, part in (network.channel or {"radio": {"model": "umi"}}).items() if name != "losses"
    }
    return with_channel(network, channel | {"paths": path_record(dataclasses.replace(model, table=table))})


def traced_snr_db(network: Network, links: LinksInUse, radio: RadioChanges) -> Floats:
    """Each link's SNR, with both beams on its best path and no margin. The powers of all its paths add."""
    channel = channel_of(network, radio)
    assert channel.paths is not None
    link, paths = channel.paths.between(links.sender, links.receiver)
    gain = 10 ** (0.1 * paths.gain_db)
    for end, (at, toward) in enumerate(((links.sender, links.receiver), (links.receiver, links.sender))):
        beams = channel.steering.aimed(at, channel.link_directions(at, toward))
        gain *= beams.gain(link, paths.direction[:, end], as_envelope=False)
    with np.errstate(divide="ignore"):
        received_dbm = channel.power_dbm[links.sender] + 10 * np.log10(np.bincount(link, gain, len(links.sender)))
    return np.asarray(np.maximum(received_dbm - receiver_noise_dbm(network, links, channel.radio), NO_SIGNAL_DB))
