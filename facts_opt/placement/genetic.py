"""The genetic algorithm over placements (paper Case 8)."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from facts_opt.placement.moves import crossover, mutate
from facts_opt.placement.space import Matrix, Space
from facts_opt.placement.trace import UNSOLVED, Cost, Parameters, Trace


def evolve(space: Space, start: Matrix, cost: Cost, parameters: Parameters, rng: Generator) -> Trace:
    """The first generation is the start and random matrices. Each later one replaces its parents."""
    trace = Trace(cost)
    population = [start, *(mutate(space, start, 1.0, rng) for _ in range(parameters.trials - 1))]
    for _ in range(parameters.iterations):
        parents = roulette(trace.evaluate(*population), 2 * ((len(population) + 1) // 2), rng)
        trace.end_iteration()
        children: list[Matrix] = []
        for first, second in zip(parents[::2], parents[1::2], strict=True):
            pair = population[first], population[second]
            children += crossover(space, *pair, rng) if rng.random() < parameters.crossover else pair
        population = [
            mutate(space, child, parameters.mutation, rng) for child in children[: parameters.trials]
        ]
    return trace


def roulette(costs: Sequence[float], count: int, rng: Generator) -> list[int]:
    """Draw indices in proportion to the saving over the dearest solved member.

    Costs differ by parts in a thousand, so a wheel on 1/cost would hardly select at all.
    """
    values = np.array(costs)
    contenders = values < UNSOLVED if values.min() < UNSOLVED else np.full(len(values), True)
    fitness = np.where(contenders, values[contenders].max() - values, 0.0)
    wheel = np.cumsum(fitness if fitness.any() else contenders)
    return np.searchsorted(wheel, rng.random(count) * wheel[-1], side="right").tolist()
