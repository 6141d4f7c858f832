"""Random changes to a solution matrix. A legal matrix always gives legal ones."""

from collections.abc import Sequence

from numpy.random import Generator

from facts_opt.placement.space import EMPTY, Matrix, Row, Space, canonical

ATTEMPTS = 200


def perturb(space: Space, matrix: Matrix, temperature: float, rng: Generator) -> Matrix:
    """A trial that differs from `matrix` (§3.3), if the study allows any. `temperature` is Tk/T1."""
    for attempt in range(ATTEMPTS):
        trial = mutate(space, matrix, temperature if attempt < ATTEMPTS // 2 else 1.0, rng)
        if canonical(trial) != canonical(matrix):
            return trial
    return matrix


def mutate(space: Space, matrix: Matrix, probability: float, rng: Generator) -> Matrix:
    """Redraw each element with this probability (Eq. 18). A row that is then illegal is tried again."""
    rows = list(matrix)
    for index, row in enumerate(matrix):
        for _ in range(ATTEMPTS):
            rows[index] = _redraw(space, row, probability, rng)
            if rows[index] == row or space.is_legal(rows):
                break
        else:
            rows[index] = row
    return tuple(rows)


def crossover(space: Space, mother: Matrix, father: Matrix, rng: Generator) -> tuple[Matrix, Matrix]:
    """Swap the rows below a random cut (Fig. 2). The parents come back if no cut gives legal children."""
    for cut in sorted(range(1, len(mother)), key=lambda _: rng.random()):
        children = mother[:cut] + father[cut:], father[:cut] + mother[cut:]
        if all(map(space.is_legal, children)):
            return children
    return mother, father


def pick(options: Sequence[int], rng: Generator) -> int:
    """Eqs. 15 and 18."""
    return options[int(rng.random() * len(options))]


def _redraw(space: Space, row: Row, probability: float, rng: Generator) -> Row:
    """A new type needs a new location, and a size is kept only where the site allows it."""
    kind, location, size = row
    if not space.study.one_of_each and rng.random() < probability:
        kind = pick(space.types + [EMPTY.type] * (space.min_devices < space.max_devices), rng)
    if kind == EMPTY.type:
        return EMPTY
    if kind != row.type or rng.random() < probability:
        location = pick(space.sites[kind], rng)
    if size not in space.sizes(kind, location) or rng.random() < probability:
        size = pick(space.sizes(kind, location), rng)
    return Row(kind, location, size)
