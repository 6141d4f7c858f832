"""Tabu search over placements (paper Case 9)."""

from collections import deque

from numpy.random import Generator

from facts_opt.placement.moves import perturb
from facts_opt.placement.space import Matrix, Space, canonical
from facts_opt.placement.trace import Cost, Parameters, Trace


def tabu_search(space: Space, start: Matrix, cost: Cost, parameters: Parameters, rng: Generator) -> Trace:
    """Move to the cheapest neighbour that is not tabu, or that is below the aspiration level."""
    trace, tabu = Trace(cost), deque([canonical(start)], maxlen=parameters.tabu_length)
    current, current_cost = start, trace.evaluate(start)[0]
    aspiration = current_cost
    for _ in range(parameters.iterations):
        neighbours = [
            perturb(space, current, parameters.tabu_temperature, rng) for _ in range(parameters.trials)
        ]
        allowed = [
            (value, neighbour)
            for value, neighbour in zip(trace.evaluate(*neighbours), neighbours, strict=True)
            if canonical(neighbour) not in tabu or value < aspiration
        ]
        aspiration = current_cost  # the cost at which the previous iteration started
        if allowed:
            current_cost, current = min(allowed)
            if canonical(current) in tabu:
                aspiration = current_cost
            tabu.append(canonical(current))
        trace.end_iteration()
        if trace.stalled(parameters):
            break
    return trace
