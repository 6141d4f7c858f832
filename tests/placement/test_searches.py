"""The paper's three searches, step by step. A placement's cost here is its location, unless a table says."""

from dataclasses import astuple
from math import exp

import numpy as np
import pytest
from landscapes import Script, each
from pytest import approx

from facts_opt.placement import annealing, genetic, tabu
from facts_opt.placement.space import EMPTY, Row
from facts_opt.placement.trace import UNSOLVED, Parameters, Trace

SPACE = object()


def at(location):
    return (Row(1, location, 1),)


LOCATION = each(lambda placement: float(placement[0].location))


def scripted_trials(monkeypatch, module, rng, *locations):
    """Make the module's perturbation give these in turn. Returns the log of (parent, temperature)."""
    log, trials = [], iter(locations)

    def perturb(space, matrix, temperature, generator):
        assert (space, generator) == (SPACE, rng)
        log.append((matrix[0].location, temperature))
        return at(next(trials))

    monkeypatch.setattr(module, "perturb", perturb)
    return log


def test_the_defaults_are_the_papers():
    assert astuple(Parameters()) == (50, 5, False, 20, 30, 0.97, 0.7, 0.01, 0.5, 7)


def test_a_trace_keeps_every_placement_and_the_first_of_the_best():
    trace = Trace(each(lambda placement: placement[0].location % 10))
    assert trace.evaluate(at(5), (EMPTY, *at(3))) == [5, 3]
    trace.end_iteration()
    trace.evaluate(at(13), at(5))
    assert trace.history == [(at(5), 5), (at(3), 3), (at(13), 3), (at(5), 5)]
    assert (trace.best, trace.best_cost, trace.iteration_ends) == (at(3), 3, [2])


@pytest.mark.parametrize(
    ("trials", "literal", "iterations"),
    [
        ([9] * 20, False, 3),
        ([4] + [9] * 20, False, 4),
        ([9, 4] + [9] * 20, False, 4),
        ([9, 9, 4] + [9] * 20, False, 5),
        ([9] * 20, True, 1),
        ([4] + [9] * 20, True, 2),
    ],
)
@pytest.mark.parametrize(("module", "search"), [(annealing, annealing.anneal), (tabu, tabu.tabu_search)])
def test_a_search_stops_when_its_patience_is_spent(monkeypatch, module, search, trials, literal, iterations):
    """Patience counts iterations without a new best, or literally (Step 9) trials, from 1."""
    rng = np.random.default_rng(0)
    scripted_trials(monkeypatch, module, rng, *trials)
    trace = search(
        SPACE, at(5), LOCATION, Parameters(patience=3, trials=2, patience_counts_trials=literal), rng
    )
    assert trace.iteration_ends == [3 + 2 * k for k in range(iterations)]


@pytest.mark.parametrize(("side", "parent"), [(-1e-9, 130), (1e-9, 120)])
def test_annealing_cools_by_eq_16_and_accepts_by_eq_17(monkeypatch, side, parent):
    """Δ is measured from the best cost, not the current one. A new best is taken without a draw."""

    def chance(excess, temperature):
        return 1 / (1 + exp(excess / temperature))

    rng = Script(chance(20, 30) - 1e-9, chance(30, 15) + side, 0.5, 0.99)
    log = scripted_trials(monkeypatch, annealing, rng, 100, 120, 130, 100, 99, 150)
    trace = annealing.anneal(SPACE, at(110), LOCATION, Parameters(iterations=3, trials=2, cooling=0.5), rng)
    assert log == [(110, 1), (100, 1), (120, 0.5), (parent, 0.5), (parent, 0.25), (99, 0.25)]
    assert (trace.best, rng.left) == (at(99), [])


def tabu_path(monkeypatch, start, neighbours, length=7):
    """Where each iteration starts, given each one's pair of neighbours."""
    rng, parameters = Script(), Parameters(len(neighbours) + 1, 99, trials=2, tabu_length=length)
    log = scripted_trials(monkeypatch, tabu, rng, *np.ravel(neighbours).tolist(), 999, 999)
    tabu.tabu_search(SPACE, at(start), LOCATION, parameters, rng)
    assert {temperature for _, temperature in log} == {0.5}
    return [parent for parent, _ in log[::2]]


def test_tabu_search_takes_the_cheapest_neighbour_even_uphill(monkeypatch):
    assert tabu_path(monkeypatch, 10, [(8, 5), (20, 30)]) == [10, 5, 20]


def test_a_recent_placement_is_tabu_until_it_leaves_the_list(monkeypatch):
    assert tabu_path(monkeypatch, 10, [(20, 90), (10, 30), (20, 40)], length=3) == [10, 20, 30, 40]
    assert tabu_path(monkeypatch, 10, [(5, 90), (2, 90), (10, 40)], length=3) == [10, 5, 2, 40]
    assert tabu_path(monkeypatch, 10, [(5, 90), (2, 90), (10, 40)], length=2) == [10, 5, 2, 10]


def test_the_search_stays_put_when_every_neighbour_is_tabu(monkeypatch):
    assert tabu_path(monkeypatch, 10, [(10, 10), (5, 90), (10, 10)]) == [10, 10, 5, 5]


def test_a_tabu_move_is_allowed_below_the_cost_at_which_the_previous_iteration_started(monkeypatch):
    assert tabu_path(monkeypatch, 10, [(20, 90), (30, 90), (10, 90)]) == [10, 20, 30, 10]


def test_such_a_move_lowers_the_aspiration_level_to_its_own_cost(monkeypatch):
    assert tabu_path(monkeypatch, 10, [(20, 90), (30, 90), (10, 90), (20, 50)]) == [10, 20, 30, 10, 50]


class Sweep:
    """Draws that are spread evenly over [0, 1), from 0."""

    def random(self, count):
        return np.arange(count) / count


@pytest.mark.parametrize(
    ("costs", "draws"),
    [
        ([7704, 7701, 7703, 7704], [0, 9, 3, 0]),
        ([UNSOLVED, 12, 2 * UNSOLVED, 10, 11], [0, 0, 0, 8, 4]),
        ([5, UNSOLVED, 5], [6, 0, 6]),
        ([3 * UNSOLVED, UNSOLVED, 2 * UNSOLVED], [0, 8, 4]),
    ],
)
def test_the_roulette_wheel_favours_the_saving_over_the_dearest_solved_member(costs, draws):
    assert np.bincount(genetic.roulette(costs, 12, Sweep()), minlength=len(costs)).tolist() == draws


@pytest.mark.parametrize("size", [3, 4])
def test_a_generation_is_selected_crossed_in_pairs_and_mutated(monkeypatch, size):
    rng, random = Script(0.69, 0.7, 0.9, 0.9), iter([2, 3, 4])

    def mutate(space, matrix, probability, generator):
        assert (space, generator) == (SPACE, rng)
        return at(
            next(random) * matrix[0].location
            if probability == 1
            else matrix[0].location + round(probability * 1e4)
        )

    def crossover(space, mother, father, generator):
        assert (space, generator) == (SPACE, rng)
        return at(10 * mother[0].location), at(20 * father[0].location)

    def roulette(costs, count, generator):
        assert (len(costs), count, generator) == (size, 4, rng)
        return [2, 0, 1, 2]

    for fake in (mutate, crossover, roulette):
        monkeypatch.setattr(genetic, fake.__name__, fake)
    trace = genetic.evolve(SPACE, at(1), LOCATION, Parameters(iterations=2, trials=size), rng)
    assert [cost for _, cost in trace.history] == approx([1, 2, 3, 4][:size] + [130, 120, 102, 103][:size])
    assert trace.iteration_ends == [size, 2 * size]
