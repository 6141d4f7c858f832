"""What the paper's searches share: their parameters, and the record of a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from facts_opt.placement.space import Matrix, Placement, canonical

Cost = Callable[[Sequence[Placement]], Sequence[float]]  # takes many, so that they can be solved in parallel
UNSOLVED = 1e100  # no real cost comes near it; a placement with no dispatch costs at least this


@dataclass(frozen=True)
class Parameters:
    """The paper's values, but for the population and the tabu length, which it does not give."""

    iterations: int = 50  # kmax
    patience: int = 5  # ku,max
    patience_counts_trials: bool = False  # Step 9 read literally
    trials: int = 20  # M, and the GA's population
    temperature: float = 30.0  # T1
    cooling: float = 0.97  # r
    crossover: float = 0.7
    mutation: float = 0.01
    tabu_temperature: float = 0.5  # Tk/T1
    tabu_length: int = 7


@dataclass
class Trace:
    """Every placement that a search asked for, in order, repeats included."""

    cost: Cost = field(repr=False)
    history: list[tuple[Placement, float]] = field(default_factory=list)
    iteration_ends: list[int] = field(default_factory=list)  # the length of the history at each
    best_index: int = 0

    @property
    def best(self) -> Placement:
        return self.history[self.best_index][0]

    @property
    def best_cost(self) -> float:
        return self.history[self.best_index][1]

    def evaluate(self, *matrices: Matrix) -> Sequence[float]:
        placements = [canonical(matrix) for matrix in matrices]
        costs = self.cost(placements)
        for placement, cost in zip(placements, costs, strict=True):
            self.history.append((placement, cost))
            if cost < self.best_cost:
                self.best_index = len(self.history) - 1
        return costs

    def end_iteration(self) -> None:
        self.iteration_ends.append(len(self.history))

    def stalled(self, parameters: Parameters) -> bool:
        """Step 12: has ku reached ku,max?"""
        if parameters.patience_counts_trials:
            return len(self.history) - self.best_index >= parameters.patience
        starts = [1, *self.iteration_ends[:-1]]
        return sum(start > self.best_index for start in starts) >= parameters.patience
