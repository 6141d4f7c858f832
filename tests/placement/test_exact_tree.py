"""The tree of branch and bound, on tables of costs and with a relaxation that is made by enumeration."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from landscapes import Tabulated, legal_placements, space_of

from facts_opt.model.study import Level, Offer
from facts_opt.placement import exact
from facts_opt.placement.exact import beyond_reach, branch_and_bound
from facts_opt.placement.exact_relaxation import Node, Relaxed
from facts_opt.placement.space import Row, Space

CATALOGUE = Offer("tcsc", 0, 1), Offer("tcsc", 0, 2, locations=(1, 2)), Offer("svc", 0, 1, locations=(3, 5))
SPACES = {
    "up to two": space_of(*CATALOGUE),
    "two or three": space_of(*CATALOGUE, least=2, most=3),
    "one of each": space_of(*CATALOGUE, one_of_each=True),
}
each_space = pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)


def costs_of(space, seed, level=1000.0):
    placements = sorted(legal_placements(space))
    return dict(
        zip(
            placements,
            (level + 100 * np.random.default_rng(seed).random(len(placements))).tolist(),
            strict=True,
        )
    )


def members(node, costs):
    def holds(added):
        return added <= set(node.undecided) and set(node.needed) <= {(row.type, row.size) for row in added}

    chosen = set(node.chosen)
    return [each for each in costs if chosen <= set(each) and holds(set(each) - chosen)]


@pytest.fixture
def relaxed(monkeypatch):
    """A node's bound lies `slack` below its least cost for each undecided row. Returns the log of nodes.

    With no slack, the shares are those of the node's best placement. Else they are drawn.
    """

    def install(costs, slack):
        log, rng = [], np.random.default_rng(0)

        def relax(space, networks, node):
            log.append(node)
            inside, below = sorted(members(node, costs), key=costs.get), slack * len(node.undecided)
            least, *with_row = (
                next((costs[each] for each in inside if row is None or row in each), 1e9)
                for row in (None, *node.undecided)
            )
            shares = [rng.random() ** 3 if slack else float(row in inside[0]) for row in node.undecided]
            return Relaxed(least - below, shares, [cost - least for cost in with_row])

        monkeypatch.setattr(exact, "relax_node", relax)
        return log

    return install


@each_space
@pytest.mark.parametrize("level", [1000.0, -1000.0])
@pytest.mark.parametrize("gap", [0.0, 0.01])
def test_it_ends_within_its_gap_of_the_optimum_and_opens_no_node_that_has_no_room(relaxed, space, level, gap):
    for seed in range(3):
        costs = costs_of(space, seed, level)
        log, costing, least = relaxed(costs, 8.0), Tabulated(space, costs.get), min(costs.values())
        bound, best = branch_and_bound(costing, gap), costing.best.total_cost
        assert best - gap * abs(best) - 1e-9 <= bound <= least + 1e-9
        assert set(costing.evaluations) <= set(costs)
        assert len(set(log)) == len(log)
        for chosen, undecided, needed in log:
            room = space.max_devices - len(chosen) - len(needed)
            assert room > 0 or (room == 0 and {(row.type, row.size) for row in undecided} == set(needed))


@each_space
@pytest.mark.parametrize("max_opfs", [1, 2, 3, 5])
def test_the_bound_holds_wherever_the_search_is_stopped(relaxed, space, max_opfs):
    for seed in range(3):
        costs = costs_of(space, seed)
        relaxed(costs, 8.0)
        bound = branch_and_bound(Tabulated(space, costs.get, max_opfs=max_opfs))
        assert min(costs.values()) - 8 * len(space.rows) <= bound <= min(costs.values()) + 1e-9


@each_space
@pytest.mark.parametrize("level", [1000.0, -1000.0])
@pytest.mark.parametrize("known", [False, True], ids=["from nothing", "from the worst"])
def test_a_relaxation_with_no_gap_is_solved_once_and_leads_straight_to_the_optimum(
    relaxed, space, level, known
):
    costs = costs_of(space, 1, level)
    log, costing, best = relaxed(costs, 0.0), Tabulated(space, costs.get), min(costs, key=costs.get)
    costing.many([max(costs, key=costs.get)] * known)
    assert branch_and_bound(costing) == costs[best]
    assert (len(log), list(costing.evaluations)[known:]) == (1, [best])


@each_space
def test_a_row_that_is_priced_out_is_in_no_later_node_and_a_closed_node_is_not_costed(relaxed, space):
    costs, dear = costs_of(space, 0), Row(1, 3, 1)
    costs = {placement: cost + 500 * (dear in placement) for placement, cost in costs.items()}
    log, costing = relaxed(costs, 8.0), Tabulated(space, costs.get)
    costing(min(costs, key=costs.get))
    branch_and_bound(costing)
    assert len(log) > 1
    assert not any(dear in (*node.chosen, *node.undecided) for node in log[1:])
    costing = Tabulated(space, costs.get)
    costing(min(costs, key=costs.get))
    relaxed(costs, 0.0)
    branch_and_bound(costing)
    assert len(costing.evaluations) == 1


@pytest.mark.parametrize(
    ("shares", "needed", "split"),
    [
        ([0.5, 0.5, 0, 0.04, 0.04, 0.5, 0.5], (), [(1, 2)]),
        ([0.5, 0.5, 0, 0.06, 0.06, 0.5, 0.5], ((1, 1),), [Row(1, 1, 1), Row(1, 2, 1)]),
        ([0.2, 0.05, 0.7, 0.5, 0.5, 0.5, 0.5], ((1, 1), (4, 1)), [Row(1, 3, 1), Row(1, 1, 1)]),
        ([0.5, 0.5, 0, 0.3, 0.6, 0.5, 0.5], ((4, 1),), [Row(1, 2, 2), Row(1, 1, 2)]),
    ],
)
def test_a_node_is_split_on_unused_offers_and_then_on_the_used_rows_of_one_offer(shares, needed, split):
    """Of the offers, a series device comes before an SVC, then one that is needed, then the dearer."""
    space = space_of(
        CATALOGUE[0], replace(CATALOGUE[1], cost_per_hour=1), replace(CATALOGUE[2], cost_per_hour=9), most=3
    )
    rows = sorted(space.rows, key=lambda row: (row.type, row.size))
    node, costs = Node((), space.rows, needed), costs_of(space, 0)
    parts = list(exact._parts(space, node, dict(zip(rows, shares, strict=True))))
    assert [(part.chosen or part.needed)[0] for part in parts[:-1]] == split
    assert sorted(each for part in parts for each in members(part, costs)) == members(node, costs)


@pytest.mark.parametrize(("levels", "declined"), [(400, False), (401, True)])
def test_the_reach_ends_at_800_lines_in_service(levels, declined):
    study = SPACES["up to two"].study
    network = replace(study.network, branches=replace(study.network.branches, in_service=[True, True, False]))
    space = Space(replace(study, network=network, levels=tuple(Level(f"{k}") for k in range(levels))))
    assert (beyond_reach(Tabulated(space, None)) is not None) == declined


def test_a_resumed_search_relaxes_no_node_again(relaxed):
    space = SPACES["up to two"]
    costs = costs_of(space, 0)
    log, first, second = relaxed(costs, 8.0), Tabulated(space, costs.get), Tabulated(space, costs.get)
    bound, count = branch_and_bound(first), len(log)
    second.memo = first.memo
    assert (branch_and_bound(second), len(log), second.best) == (bound, count, first.best)


def test_a_node_gets_the_deadline_by_the_wall_clock_and_is_not_remembered_if_that_cuts_it_short(monkeypatch):
    costing, asked = Tabulated(SPACES["up to two"], lambda placement: 5.0), []

    def relax(space, networks, node, until):
        asked.append(until)
        return Relaxed(1.0, *[[0.0] * len(node.undecided)] * 2, cut_short=True)

    costing.deadline, costing.max_opfs = 1e15, 1
    monkeypatch.setattr(exact, "time", SimpleNamespace(time=lambda: 7000, monotonic=lambda: 1e15 - 30))
    monkeypatch.setattr(exact, "relax_node", relax)
    assert (branch_and_bound(costing), asked, costing.memo) == (1.0, [7030], {})
