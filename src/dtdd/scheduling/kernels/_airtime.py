"""Airtime rows on a tree, and Newton steps on them in time linear in the size of the tree.

Each row limits the sum of some of one station's four loads. A subtree meets the rest of the tree only
through the two rates on its backhaul, so eliminating rows from the leaves up leaves a 4 x 4 matrix per
station: how (downlink rate, uplink rate, downlink access load, uplink access load) answer their prices.
"""

from typing import NamedTuple

import numpy as np

from dtdd._jit import inner
from dtdd.model._arrays import Floats, Ints, Tree
from dtdd.scheduling.kernels._interior import interior_point, power


class Rows(NamedTuple):
    tree: Tree
    first_row: Ints  # [stations + 1]
    row: Floats  # [rows, 4] coefficients on (downlink rate, uplink rate, both access loads)
    pivot: Floats  # [rows, 5] the eliminated column, then 1 / pivot
    response: Floats  # [stations, 4, 4]
    carried: Floats  # [stations, 4]


@inner
def gather(tree: Tree, rate: Floats, carried: Floats) -> None:
    """Each station's backhaul rates and access loads, from the flows' rates."""
    for s in range(len(tree.parent)):
        carried[s, 0] = carried[s, 1] = carried[s, 2] = carried[s, 3] = 0.0
    for f in range(len(tree.station)):
        at, d = np.uint64(tree.station[f]), np.uint64(tree.direction[f])
        carried[at, d] += rate[f]
        carried[at, d + np.uint64(2)] += rate[f] * tree.access_cost[f]
    for c in range(len(tree.parent) - 1, 0, -1):
        p = tree.parent[c]
        for way in range(2):
            carried[p, way] += carried[c, way]
            carried[p, 2 + way] += carried[c, way] * tree.backhaul_cost[c, way]


@inner
def loads(tree: Tree, rate: Floats, frame_symbols: float, load: Floats) -> None:
    """Each station's four loads, in symbols."""
    gather(tree, rate, load)
    for s in range(len(tree.parent)):
        for d in range(2):
            load[s, d] *= tree.backhaul_cost[s, d] * frame_symbols
            load[s, 2 + d] *= frame_symbols


@inner
def first_guess(tree: Tree, alpha: float, worst: Floats, guess: Floats, reach: Floats) -> None:
    """Rates in proportion to what each flow's weakest link allows, and that link's capacity."""
    worst[0, 0] = worst[0, 1] = 0.0
    for s in range(1, len(tree.parent)):
        for d in range(2):
            worst[s, d] = max(worst[tree.parent[s], d], tree.backhaul_cost[s, d])
    for f in range(len(tree.station)):
        cost = max(worst[tree.station[f], tree.direction[f]], tree.access_cost[f])
        reach[f] = 1.0 / cost if cost > 0.0 else 0.0
        guess[f] = power(tree.weight[f] * reach[f], 1.0 / max(alpha, 1.0))


@inner
def usage(rows: Rows, rate: Floats, out: Floats) -> None:
    carried, row = rows.carried, rows.row
    gather(rows.tree, rate, carried)
    for s in range(len(rows.tree.parent)):
        a, b, c, d = carried[s, 0], carried[s, 1], carried[s, 2], carried[s, 3]
        for i in range(np.uint64(rows.first_row[s]), np.uint64(rows.first_row[s + 1])):
            out[i] = row[i, 0] * a + row[i, 1] * b + row[i, 2] * c + row[i, 3] * d


@inner
def prices(rows: Rows, price: Floats, out: Floats) -> None:
    tree, charged, row = rows.tree, rows.carried, rows.row
    for s in range(len(tree.parent)):
        a = b = c = d = 0.0
        if s > 0:
            p = tree.parent[s]
            a = charged[p, 0] + charged[p, 2] * tree.backhaul_cost[s, 0]
            b = charged[p, 1] + charged[p, 3] * tree.backhaul_cost[s, 1]
        for i in range(np.uint64(rows.first_row[s]), np.uint64(rows.first_row[s + 1])):
            a += row[i, 0] * price[i]
            b += row[i, 1] * price[i]
            c += row[i, 2] * price[i]
            d += row[i, 3] * price[i]
        charged[s, 0], charged[s, 1], charged[s, 2], charged[s, 3] = a, b, c, d
    for f in range(len(tree.station)):
        at, way = np.uint64(tree.station[f]), np.uint64(tree.direction[f])
        out[f] = charged[at, way] + charged[at, way + np.uint64(2)] * tree.access_cost[f]


@inner
def _factor(rows: Rows, scale: Floats, ratio: Floats) -> None:
    tree, k, row, pivot = rows.tree, rows.response, rows.row, rows.pivot
    for s in range(len(tree.parent)):
        for a in range(4):
            for b in range(4):
                k[s, a, b] = 0.0
    for f in range(len(tree.station)):
        s, d, cost = tree.station[f], tree.direction[f], tree.access_cost[f]
        k[s, d, d] += scale[f]
        k[s, d, 2 + d] += scale[f] * cost
        k[s, 2 + d, d] += scale[f] * cost
        k[s, 2 + d, 2 + d] += scale[f] * cost * cost
    for s in range(len(tree.parent) - 1, -1, -1):
        own = (k[s, 0, 0], k[s, 1, 1], k[s, 2, 2], k[s, 3, 3])
        for i in range(np.uint64(rows.first_row[s]), np.uint64(rows.first_row[s + 1])):
            r0, r1, r2, r3 = row[i, 0], row[i, 1], row[i, 2], row[i, 3]
            u = (
                k[s, 0, 0] * r0 + k[s, 0, 1] * r1 + k[s, 0, 2] * r2 + k[s, 0, 3] * r3,
                k[s, 1, 0] * r0 + k[s, 1, 1] * r1 + k[s, 1, 2] * r2 + k[s, 1, 3] * r3,
                k[s, 2, 0] * r0 + k[s, 2, 1] * r1 + k[s, 2, 2] * r2 + k[s, 2, 3] * r3,
                k[s, 3, 0] * r0 + k[s, 3, 1] * r1 + k[s, 3, 2] * r2 + k[s, 3, 3] * r3,
            )
            # Rows that repeat each other leave only rounding noise here; the floor keeps that harmless.
            noise = 1e-15 * (own[0] * r0 * r0 + own[1] * r1 * r1 + own[2] * r2 + own[3] * r3)
            inverse = 1.0 / (max(u[0] * r0 + u[1] * r1 + u[2] * r2 + u[3] * r3, 0.0) + noise + ratio[i])
            pivot[i, 4] = inverse
            for a in range(4):
                pivot[i, a] = u[a]
                for b in range(4):
                    k[s, a, b] -= u[a] * inverse * u[b]
        if s > 0:
            p = tree.parent[s]
            for a in range(2):
                for b in range(2):
                    value = max(k[s, a, b], 0.0) if a == b else k[s, a, b]
                    k[p, a, b] += value
                    k[p, a, 2 + b] += value * tree.backhaul_cost[s, b]
                    k[p, 2 + a, b] += value * tree.backhaul_cost[s, a]
                    k[p, 2 + a, 2 + b] += value * tree.backhaul_cost[s, a] * tree.backhaul_cost[s, b]


@inner
def _solve(rows: Rows, h: Floats) -> None:
    tree, g, row, pivot = rows.tree, rows.carried, rows.row, rows.pivot
    for s in range(len(tree.parent)):
        g[s, 0] = g[s, 1] = g[s, 2] = g[s, 3] = 0.0
    for s in range(len(tree.parent) - 1, -1, -1):
        a, b, c, d = g[s, 0], g[s, 1], g[s, 2], g[s, 3]
        for i in range(np.uint64(rows.first_row[s]), np.uint64(rows.first_row[s + 1])):
            e = h[i] = (h[i] - row[i, 0] * a - row[i, 1] * b - row[i, 2] * c - row[i, 3] * d) * pivot[i, 4]
            a, b, c, d = a + pivot[i, 0] * e, b + pivot[i, 1] * e, c + pivot[i, 2] * e, d + pivot[i, 3] * e
        if s > 0:
            p = tree.parent[s]
            g[p, 0] += a
            g[p, 1] += b
            g[p, 2] += a * tree.backhaul_cost[s, 0]
            g[p, 3] += b * tree.backhaul_cost[s, 1]
    for s in range(len(tree.parent)):
        a = b = c = d = 0.0
        if s > 0:
            p = tree.parent[s]
            a = g[p, 0] + g[p, 2] * tree.backhaul_cost[s, 0]
            b = g[p, 1] + g[p, 3] * tree.backhaul_cost[s, 1]
        for i in range(rows.first_row[s + 1] - 1, rows.first_row[s] - 1, -1):
            e = h[i] - (pivot[i, 0] * a + pivot[i, 1] * b + pivot[i, 2] * c + pivot[i, 3] * d) * pivot[i, 4]
            h[i] = e
            a, b, c, d = a + row[i, 0] * e, b + row[i, 1] * e, c + row[i, 2] * e, d + row[i, 3] * e
        g[s, 0], g[s, 1], g[s, 2], g[s, 3] = a, b, c, d


maximise = interior_point(usage, prices, _factor, _solve)
