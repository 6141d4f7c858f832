"""Laws of the moves and of the searches, on any small catalogue."""

from itertools import accumulate

import numpy as np
import pytest
from grids import SEEDS, examples
from hypothesis import given
from hypothesis import strategies as st
from landscapes import each, legal_placements, space_of, spaces

from facts_opt.model.study import Offer
from facts_opt.placement.heuristics import SEARCHES
from facts_opt.placement.moves import crossover, mutate, perturb
from facts_opt.placement.space import Row, canonical
from facts_opt.placement.trace import Parameters

each_search = pytest.mark.parametrize("method", SEARCHES)


def any_matrix(space, rng):
    legal = sorted(legal_placements(space))
    rows = space.matrix(legal[rng.integers(len(legal))])
    return rows if space.study.one_of_each else tuple(rows[k] for k in rng.permutation(len(rows)))


@given(spaces(), SEEDS, st.floats(0, 1))
def test_moves_give_only_legal_placements(space, seed, temperature):
    rng, legal = np.random.default_rng(seed), legal_placements(space)
    mother, father = any_matrix(space, rng), any_matrix(space, rng)
    for _ in range(5):
        children = crossover(space, mother, father, rng)
        assert sorted(children[0] + children[1]) == sorted(mother + father)
        mother, father = (
            perturb(space, children[0], temperature, rng),
            mutate(space, children[1], temperature, rng),
        )
        assert {canonical(matrix) for matrix in (*children, mother, father)} <= legal
        assert len(mother) == len(father) == space.max_devices


@given(spaces(), SEEDS, st.floats(0, 1))
def test_a_perturbation_changes_the_placement_unless_there_is_no_other(space, seed, temperature):
    rng = np.random.default_rng(seed)
    matrix = any_matrix(space, rng)
    changed = canonical(perturb(space, matrix, temperature, rng)) != canonical(matrix)
    assert changed == (len(legal_placements(space)) > 1)


@pytest.mark.parametrize("move", [perturb, mutate])
@given(space=spaces(), seed=SEEDS)
def test_moves_reach_every_legal_placement(move, space, seed):
    rng, unseen = np.random.default_rng(seed), legal_placements(space)
    matrix = any_matrix(space, rng)
    for _ in range(200 * len(unseen)):
        unseen.discard(canonical(matrix))
        if not unseen:
            break
        matrix = move(space, matrix, 0.5, rng)
    assert not unseen


@each_search
@examples(0.5)
@given(space=spaces(), seed=SEEDS)
def test_the_best_cost_never_rises_and_is_the_least_that_was_seen(method, space, seed):
    rng, legal = np.random.default_rng(seed), legal_placements(space)
    costs, start = (
        {placement: float(rng.integers(100)) for placement in sorted(legal)},
        any_matrix(space, rng),
    )
    traces = [
        SEARCHES[method](
            space, start, each(costs.get), Parameters(iterations, trials=3), np.random.default_rng(seed)
        )
        for iterations in (1, 2, 4)
    ]
    best, trace = [trace.best_cost for trace in traces], traces[-1]
    assert [costs[canonical(start)], *best] == list(accumulate([costs[canonical(start)], *best], min))
    assert trace.history[: len(traces[0].history)] == traces[0].history
    assert all(costs[placement] == cost for placement, cost in trace.history)
    assert (trace.best, trace.best_cost) == min(trace.history, key=lambda entry: entry[1])


@each_search
def test_each_search_finds_the_optimum_of_a_known_landscape(method):
    """One placement in 1,760 is best. As many random draws as a run makes would find it once in four runs."""
    space = space_of(
        *(Offer(kind, 1.0, size) for kind in ("tcsc", "tcps", "upfc", "svc") for size in (1, 2)),
        most=3,
        least=3,
    )
    target = Row(1, 3, 2), Row(3, 1, 2), Row(4, 5, 2)

    def cost(placement):
        right = sum(
            any(row[:depth] == goal[:depth] for row in placement) for goal in target for depth in (1, 2, 3)
        )
        return 1000.0 - 100 * right

    start = Row(2, 1, 1), Row(2, 2, 1), Row(2, 3, 1)
    parameters = Parameters(iterations=25, patience=25, cooling=0.9, mutation=0.1)
    runs = [
        SEARCHES[method](space, start, each(cost), parameters, np.random.default_rng(seed))
        for seed in range(10)
    ]
    assert len(legal_placements(space)) == 1760
    assert sum(run.best == target for run in runs) >= 9
