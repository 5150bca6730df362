"""Which source of INRs a coupling stands for."""

from dtdd.model._coupling import CouplingTable
from dtdd.model.network._network import Network
from dtdd.model.options._radio import RadioChanges
from dtdd.radio.interference._inr import InrSource, LinkRoles
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._table import TableInr


def inr_source_for(
    network: Network,
    coupling: CouplingTable | str,
    links: LinksInUse,
    radio: RadioChanges = None,
    among: LinkRoles | None = None,
) -> InrSource:
    """The INRs among some links, from a table or from GEOMETRY. For geometry, `radio` overrides the network's own.

    among: the links that count as victims and as interferers, if not all do.
    """
    if isinstance(coupling, CouplingTable):
        return TableInr(network, links, coupling, among)
    # These load SciPy's spatial code.
    from dtdd.radio._channel_record import recorded_path_model
    from dtdd.radio.interference._geometry import GeometricInr
    from dtdd.radio.interference._over_paths import PathInr

    return (PathInr if recorded_path_model(network.channel) else GeometricInr)(network, links, radio, among)
