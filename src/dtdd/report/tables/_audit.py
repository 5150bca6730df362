"""An audit as tables."""

import numpy as np

from dtdd.analysis._audit import Audit
from dtdd.analysis._traced_world import NO_SIGNAL_DB
from dtdd.core._text import Sheet, counted, left_out, percent, shown
from dtdd.model.network._network import Network, forest_of


def _links_sheet(audit: Audit, max_rows: int | None) -> Sheet:
    failing = [link for link in audit if not link.holds]
    rows = [
        (
            link.sender, link.receiver, shown(link.needed_mbps), shown(link.carried_mbps),
            f"{link.assumed_sinr_db:z.1f}", f"{link.sinr_db:z.1f}" if link.sinr_db > NO_SIGNAL_DB else "no path",
            str(link.slot),
            (link.interferer or "-") + (" (cross-link)" if link.cross_link else ""),
        )
        for link in failing[:max_rows]
    ]  # fmt: skip
    heads = ("from", "to", "needs (Mb/s)", "carries", "assumed SINR (dB)", "worst", "in slot", "strongest interferer")
    title = f"{len(failing):,} of {counted(len(audit), 'link')} would not hold their rate"
    return Sheet(title, heads, rows, range(2, 7), left_out(len(failing), max_rows, "links"))


def _flows_sheet(audit: Audit, max_rows: int | None) -> Sheet:
    delivered_part = {
        flow.id: flow.delivered_mbps / flow.promised_mbps for flow in audit.flows if flow.promised_mbps > 0
    }
    flows = sorted(
        (flow for flow in audit.flows if flow.id in delivered_part), key=lambda flow: delivered_part[flow.id]
    )
    rows = [
        (str(flow.id), shown(flow.promised_mbps), shown(flow.delivered_mbps), percent(delivered_part[flow.id]))
        for flow in flows[:max_rows]
    ]
    heads = ("flow", "promised (Mb/s)", "delivered", "of the promise")
    return Sheet(
        "What the flows would get, worst first", heads, rows, (1, 2, 3), left_out(len(flows), max_rows, "flows")
    )


def geometric_means(network: Network, audit: Audit) -> tuple[float, float]:
    """The weighted geometric means of the promised and the delivered rates. NaN if there are no flows."""
    weight_of = dict(zip(network.flows, forest_of(network).weight.tolist(), strict=True))
    rows = [(weight_of[flow.id], flow.promised_mbps, flow.delivered_mbps) for flow in audit.flows]
    if not rows:
        return np.nan, np.nan
    weight, *rates = np.array(rows).T
    with np.errstate(divide="ignore"):
        promised, delivered = np.exp(np.average(np.log(rates), axis=1, weights=weight)).tolist()
    return promised, delivered


def audit_sheets(network: Network, audit: Audit, max_rows: int | None) -> list[Sheet]:
    """The links that fail and the flows that suffer, or one line if every link holds."""
    if audit.remedy is None:
        return [Sheet(f"Every one of {counted(len(audit), 'link')} in use holds its rate under interference.")]
    promised, delivered = geometric_means(network, audit)
    result = f"The geometric mean rate would be {shown(delivered)} Mb/s, where the schedule promises {shown(promised)}."
    return [_links_sheet(audit, max_rows), _flows_sheet(audit, max_rows), Sheet(result, note=audit.remedy)]
