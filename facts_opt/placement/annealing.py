"""Simulated annealing over placements (paper §3.5)."""

from numpy.random import Generator
from scipy.special import expit

from facts_opt.placement.moves import perturb
from facts_opt.placement.space import Matrix, Space
from facts_opt.placement.trace import Cost, Parameters, Trace


def anneal(space: Space, start: Matrix, cost: Cost, parameters: Parameters, rng: Generator) -> Trace:
    current, trace = start, Trace(cost)
    trace.evaluate(start)
    for k in range(parameters.iterations):
        cooled = parameters.cooling**k  # Eq. 16
        for _ in range(parameters.trials):
            trial, best_cost = perturb(space, current, cooled, rng), trace.best_cost
            excess = trace.evaluate(trial)[0] - best_cost
            if excess < 0 or rng.random() < expit(-excess / (cooled * parameters.temperature)):  # Eq. 17
                current = trial
        trace.end_iteration()
        if trace.stalled(parameters):
            break
    return trace
