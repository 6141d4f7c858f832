"""The moves, draw by draw. An element is redrawn when its draw is below the probability."""

import numpy as np
import pytest
from landscapes import Script, space_of

from facts_opt.model.study import Offer
from facts_opt.placement.moves import crossover, mutate, perturb, pick
from facts_opt.placement.space import EMPTY, Row

CATALOGUE = Offer("tcsc", 1, 1), Offer("tcsc", 2, 2, locations=(1, 2)), Offer("svc", 1, 1)
KEEP, REDRAW = 0.3, 0.29  # at a probability of 0.3


def test_eq_18_gives_each_option_an_equal_share():
    assert [pick([4, 5, 6], Script(u)) for u in (0, 0.33, 0.34, 0.66, 0.67, 0.999)] == [4, 4, 5, 5, 6, 6]


@pytest.mark.parametrize(
    ("rules", "draws", "expected"),
    [
        ({}, [KEEP, KEEP, KEEP], Row(1, 1, 2)),
        ({}, [KEEP, REDRAW, 0.5, KEEP], Row(1, 2, 2)),
        ({}, [KEEP, KEEP, REDRAW, 0.1], Row(1, 1, 1)),
        ({}, [KEEP, REDRAW, 0.9, 0.9], Row(1, 3, 1)),  # line 3 does not take the large size
        ({}, [REDRAW, 0.5, 0.5, 0.5], Row(4, 5, 1)),  # a new type draws a new location
        ({}, [REDRAW, 0.7], EMPTY),
        ({"least": 1}, [REDRAW, 0.99, 0.99, 0.5], Row(4, 7, 1)),  # no row may be empty
    ],
)
def test_mutation_redraws_each_element_with_its_probability(rules, draws, expected):
    rng = Script(*draws)
    assert mutate(space_of(*CATALOGUE, most=1, **rules), (Row(1, 1, 2),), 0.3, rng) == (expected,)
    assert not rng.left


def test_with_one_of_each_type_the_type_is_never_drawn():
    space, rng = space_of(*CATALOGUE, one_of_each=True), Script(KEEP, KEEP, REDRAW, 0.9, KEEP)
    assert mutate(space, (Row(1, 1, 2), Row(4, 3, 1)), 0.3, rng) == (Row(1, 1, 2), Row(4, 7, 1))


def test_a_row_that_lands_on_another_is_drawn_again():
    space, matrix = space_of(CATALOGUE[2], least=2), (Row(4, 3, 1), Row(4, 5, 1))
    onto_bus_5, onto_bus_7, stay = [KEEP, REDRAW, 0.5, KEEP], [KEEP, REDRAW, 0.9, KEEP], [KEEP] * 3
    assert mutate(space, matrix, 0.3, Script(*onto_bus_5, *onto_bus_7, *stay)) == (Row(4, 7, 1), Row(4, 5, 1))
    assert mutate(space, matrix, 0.3, Script(*onto_bus_5 * 200, *stay)) == matrix


def test_a_perturbation_is_drawn_again_until_it_differs():
    rng = Script(*[KEEP] * 3 * 100, 0.99, 0.9)  # from the 101st attempt on, every element is redrawn
    assert perturb(space_of(*CATALOGUE, most=1), (Row(1, 1, 2),), 0.3, rng) == (EMPTY,)


def test_swapping_rows_is_no_perturbation():
    space, matrix = space_of(Offer("svc", 1, 1, locations=(3, 5))), (Row(4, 3, 1), EMPTY)
    rng = np.random.default_rng(0)
    assert {perturb(space, matrix, 1.0, rng) for _ in range(100)}.isdisjoint({matrix, matrix[::-1]})


def test_a_study_with_one_placement_keeps_it():
    space = space_of(Offer("svc", 1, 1, locations=(3,)), least=1)
    assert perturb(space, (Row(4, 3, 1),), 0.5, np.random.default_rng(0)) == (Row(4, 3, 1),)


def test_crossover_swaps_the_rows_below_a_random_cut_that_gives_legal_children():
    space = space_of(*CATALOGUE, most=3)
    (a, b, c), (d, e, f) = [Row(1, line, 1) for line in (1, 2, 3)], [Row(4, bus, 1) for bus in (3, 5, 7)]
    assert crossover(space, (a, b, c), (d, e, f), Script(0.1, 0.2)) == ((a, e, f), (d, b, c))
    assert crossover(space, (a, b, c), (d, e, f), Script(0.2, 0.1)) == ((a, b, f), (d, e, c))
    assert crossover(space, (a, b, c), (b, e, f), Script(0.1, 0.2)) == ((a, b, f), (b, e, c))
    assert crossover(space, (a, b, c), (c, b, a), Script(0.1, 0.2)) == ((a, b, c), (c, b, a))
