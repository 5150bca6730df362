"""Which source of INRs a coupling stands for."""

from dtdd.model._coupling import CouplingTable
from dtdd.model.network._network import Network
from dtdd.model.options._radio import RadioChanges
from dtdd.radio.interference._inr import InrSource
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._table import TableInr


def inr_source_for(
    network: Network, coupling: CouplingTable | str, links: LinksInUse, radio: RadioChanges = None
) -> InrSource:
    """The INRs among some links, from a table or from GEOMETRY. For geometry, `radio` overrides the network's own."""
    if isinstance(coupling, CouplingTable):
        return TableInr(network, links, coupling)
    from dtdd.radio.interference._geometry import GeometricInr  # It loads SciPy's spatial code.

    return GeometricInr(network, links, radio)
