"""Under limits on hops and children, routing covers whoever can be covered."""

import itertools
import random

import numpy as np
import pytest
from support import CASES

import dtdd
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.routing import _least_loss, _max_coverage
from dtdd.planning.routing._problem import RoutingProblem, coverage

pytestmark = pytest.mark.filterwarnings("ignore::dtdd.DtddWarning")


@pytest.mark.parametrize("routing", ["least-loss", "optimised"])
def test_a_tree_that_serves_all_is_found(routing):
    files = (CASES / "cover-sites.csv", CASES / "cover-links.csv")
    plan = dtdd.plan(*files, max_children=3, max_hops=3, routing=routing, effort=0.05)
    summary = plan.to_dict()
    parents = [node.parent for node in plan.network.nodes if node.parent]
    assert (summary["ues"], summary["uncovered"]) == (25, [])
    assert max(map(int, summary["ues_by_hops"])) <= 3
    assert max(map(parents.count, parents)) <= 3


def random_problem(seed, donors=1, relays=3, ues=4, pin_chance=0.12):
    """Some links carry one direction only, some UEs need only one, and some nodes are pinned."""
    rng = random.Random(seed)
    stations = donors + relays
    nodes = stations + ues
    is_pinned = np.zeros(nodes, bool)
    pairs = []
    for child in range(donors, nodes):
        is_pinned[child] = rng.random() < pin_chance
        others = [parent for parent in range(stations) if parent != child]
        pool = range(min(child, stations)) if is_pinned[child] else others
        pairs += [(child, parent) for parent in rng.sample(pool, 1 if is_pinned[child] else rng.randint(1, 3))]
    capacity = np.array([rng.choice([(9.0, 9.0)] * 6 + [(9.0, 0.0), (0.0, 9.0)]) for _ in pairs])
    child, parent = np.array(pairs).T
    links = Candidates(child, parent, capacity, np.array([rng.random() for _ in pairs]), None, None)
    needs = np.array([(1, 1)] * stations + [rng.choice([(1, 1), (1, 1), (1, 0), (0, 1)]) for _ in range(ues)], bool)
    index = np.arange(nodes)
    return RoutingProblem(
        links, index >= stations, index < donors, is_pinned, needs, rng.randint(2, 4), rng.randint(2, 3)
    )


def path_to_donor(problem, choice, node):
    path = []
    while choice[node] >= 0 and len(path) <= len(choice):
        path.append(node)
        node = problem.links.parent[choice[node]]
    return path if problem.is_donor[node] else []


def has_cycle(problem, choice):
    parent = np.append(np.where(choice >= 0, problem.links.parent[choice], -1), -1)
    ancestor = parent
    for _ in choice:
        ancestor = parent[ancestor]
    return (ancestor >= 0).any()


def keeps_children_limit(problem, choice):
    """Only pinned children may pass it."""
    child = np.flatnonzero(choice >= 0)
    parent = problem.links.parent[choice[child]]
    return (np.bincount(parent, minlength=len(choice))[parent[~problem.is_pinned[child]]] <= problem.max_children).all()


def keeps_hop_limit(problem, choice):
    """Only a path that is pinned all the way may pass it."""
    paths = (path_to_donor(problem, choice, node) for node in range(len(choice)))
    return all(len(path) <= problem.max_hops or problem.is_pinned[path].all() for path in paths)


def most_coverage(problem):
    options = [
        [*np.flatnonzero(problem.links.child == node), *([] if problem.is_pinned[node] else [-1])]
        for node in range(len(problem.is_ue))
    ]
    best = 0
    for choice in map(np.array, itertools.product(*options)):
        is_better = keeps_children_limit(problem, choice) and coverage(problem, choice) > best
        if is_better and not has_cycle(problem, choice) and keeps_hop_limit(problem, choice):
            best = coverage(problem, choice)
    return best


def pins_only(problem):
    choice = np.full(len(problem.is_ue), -1)
    pinned = np.flatnonzero(problem.is_pinned[problem.links.child])
    choice[problem.links.child[pinned]] = pinned
    return choice


@pytest.mark.parametrize("seed", range(60))
def test_the_program_agrees_with_brute_force(seed):
    problem = random_problem(seed)
    best = most_coverage(problem)
    choice = _max_coverage.maximise_coverage(problem, pins_only(problem))
    assert coverage(problem, choice) == best
    assert keeps_children_limit(problem, choice)
    assert keeps_hop_limit(problem, choice)
    assert np.array_equal(choice[problem.is_pinned], pins_only(problem)[problem.is_pinned])
    assert coverage(problem, _least_loss.route_least_loss(problem)) >= best


def test_a_large_case_is_mended_a_neighbourhood_at_a_time(monkeypatch):
    monkeypatch.setattr(_max_coverage, "_NEIGHBOURHOOD_BINARIES", 150)
    problem = random_problem(1, donors=12, relays=60, ues=90, pin_chance=0)._replace(max_hops=4, max_children=3)
    greedy = _least_loss.greedy_choice(problem, problem.links.rank, np.ones(len(problem.links.rank), bool))
    choice = _max_coverage.maximise_coverage(problem, greedy)
    assert coverage(problem, choice) > coverage(problem, greedy)
    assert keeps_children_limit(problem, choice)
    assert keeps_hop_limit(problem, choice)


def test_no_program_is_solved_where_nobody_is_left_out(monkeypatch):
    monkeypatch.delattr(_max_coverage, "_CoverageProgram")
    plan = dtdd.plan(CASES / "cover-sites.csv", CASES / "cover-links.csv", max_children=9, max_hops=6, effort=0.01)
    assert plan.uncovered == ()
