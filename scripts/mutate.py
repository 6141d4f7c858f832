"""Mutation testing of the physics, OPF and search code. Exits 1 if fewer than 90% of the mutants are killed.

mutmut makes the mutants. Its own runner skips decorated functions, which every compiled kernel is, so they
are run here: pytest collects once, and for each mutant a fork swaps one function's code and runs the tests
that reach the changed line, until one fails. Kernels run as plain Python, under the tests marked `kernel`.
"""

import argparse
import ast
import gc
import json
import mmap
import os
import random
import re
import shutil
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any, NoReturn

import coverage
import hypothesis
import pytest
from _pytest.runner import runtestprotocol
from mutmut.mutation.file_mutation import create_mutations
from numba.core import event
from numba.core.dispatcher import Dispatcher
from platformdirs import user_cache_path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = "physics", "solvers", "placement"
TARGET = 0.9
SHARED_TESTS = {  # beside a module's own tests/PACKAGE/test_MODULE*.py
    "physics/angles": ["physics/test_powerflow.py", "solvers/test_problem.py"],
    "physics/branch": ["physics/test_equations.py"],
    "physics/layout": ["physics/test_equations.py", "physics/test_powerflow.py", "solvers/test_problem.py"],
    "solvers/chordal": ["solvers/test_bound.py"],
    "solvers/conic": ["solvers/test_bound.py"],
    "solvers/relaxation": ["solvers/test_bound.py"],
    "solvers/elastic": ["solvers/test_ipopt.py"],
    "solvers/nlp": ["solvers/test_ipopt.py"],
    "solvers/generators": ["solvers/test_problem.py"],
    "solvers/sqp": ["solvers/test_minimise.py"],
    "solvers/reference": ["solvers/test_minimise.py"],
    "placement/annealing": ["placement/test_searches.py"],
    "placement/auto_forecast": ["placement/test_auto.py", "placement/test_auto_steps.py"],
    "placement/exact_relaxation": ["placement/test_exact.py"],
    "placement/genetic": ["placement/test_searches.py"],
    "placement/tabu": ["placement/test_searches.py"],
    "placement/trace": ["placement/test_searches.py"],
    "placement/heuristics": ["placement/test_costing.py"],
}
PASSED, FAILED, COMPILING, BROKEN = 0, 1, 2, 3  # how a fork exits
CAUGHT = "killed", "timeout"


@dataclass(frozen=True)
class Mutant:
    module: str
    function: str  # its qualified name
    line: int
    last_line: int
    key: str  # the function and the change, which stay the same when other code moves
    source: str  # of the changed function
    kernel: bool


def mutants_of(module: str) -> Iterator[Mutant]:
    """mutmut's mutants of every function and method, decorated or not."""
    lines = Path(f"facts_opt/{module}.py").read_text(encoding="utf-8").splitlines(keepends=True)
    functions, seen = dict(_functions(ast.parse("".join(lines)))), Counter[str]()
    for decorator in (decorator for node in functions.values() for decorator in node.decorator_list):
        lines[decorator.lineno - 1] = "\n"
    tree, mutations, *_ = create_mutations(module, "".join(lines))
    for mutation in mutations:
        if (span := mutation.source_span) is None:
            continue
        (first, start, last, end), new = vars(span).values(), tree.code_for_node(mutation.mutated_node)
        for name, node in functions.items():
            if node.lineno <= first <= (node.end_lineno or 0):
                changed = lines[first - 1][:start] + new + lines[last - 1][end:]
                source = "".join(
                    [*lines[node.lineno - 1 : first - 1], changed, *lines[last : node.end_lineno]]
                )
                key = f"{name}: {_change(''.join(lines[first - 1 : last]), changed)}"
                seen[key] += 1
                kernel = "compiled" in map(ast.unparse, node.decorator_list)
                yield Mutant(module, name, first, last, key + "'" * (seen[key] - 1), source, kernel)


def _functions(node: ast.Module | ast.ClassDef, prefix: str = "") -> Iterator[tuple[str, ast.FunctionDef]]:
    for child in node.body:
        if isinstance(child, ast.FunctionDef):
            yield prefix + child.name, child
        elif isinstance(child, ast.ClassDef) and not prefix:
            yield from _functions(child, f"{child.name}.")


def _change(old: str, new: str) -> str:
    """The words that differ, between some of those that do not."""
    before, after = (re.findall(r"\s*(?:[\w.]+|\S)", " ".join(text.split())) for text in (old, new))
    head, tail = "", ""
    while before and after and before[0] == after[0]:
        head, _ = head + before.pop(0), after.pop(0)
    while before and after and before[-1] == after[-1]:
        tail, _ = before.pop() + tail, after.pop()
    return f"{head[-40:]}«{''.join(before)} → {''.join(after).strip()}»{tail[:30]}"


def apply(mutant: Mutant) -> None:
    """Change the function in place, so that every module that has imported it sees the change."""
    *owner, name = mutant.function.split(".")
    module = sys.modules["facts_opt." + mutant.module.replace("/", ".")]
    namespace = dict(vars(module))
    exec(("class _Owner:\n" if owner else "") + mutant.source, namespace)
    new = vars(namespace["_Owner"])[name] if owner else namespace[name]
    old = vars(getattr(module, owner[0]) if owner else module)[name]
    while hasattr(old, "__wrapped__") or not isinstance(old, FunctionType):
        old = next(getattr(old, inner) for inner in ("__wrapped__", "fget", "func") if hasattr(old, inner))
    old.__code__, old.__defaults__, old.__kwdefaults__ = new.__code__, new.__defaults__, new.__kwdefaults__


def test_files(module: str) -> list[Path]:
    package, name = module.split("/")
    own = Path("tests", package).glob(f"test_{name}*.py")
    return sorted({*own, *(Path("tests", file) for file in SHARED_TESTS.get(module, []))})


def _our_names() -> list[tuple[dict[str, Any], str, Any]]:
    """Each global of the package and the tests, with the namespace that holds it."""
    modules = [vars(module) for module in list(sys.modules.values()) if hasattr(module, "__dict__")]
    ours = [names for names in modules if str(names.get("__file__")).startswith(str(Path.cwd()))]
    return [(names, name, value) for names in ours for name, value in names.items()]


@contextmanager
def interpreted(kernels: list[tuple[dict[str, Any], str, Any]]) -> Iterator[None]:
    for names, name, kernel in kernels:
        names[name] = kernel.py_func
    yield
    for names, name, kernel in kernels:
        names[name] = kernel


class _ExitOnCompile(event.Listener):
    def on_start(self, compilation: event.Event) -> NoReturn:
        os._exit(COMPILING)

    def on_end(self, compilation: event.Event) -> None:
        pass


def _time(item: pytest.Item) -> float:
    """The CPU seconds of a test that passes, once its kernels are compiled."""
    start = time.process_time()
    with event.install_recorder("numba:compile") as compilations:
        if any(report.failed for report in runtestprotocol(item, log=False)):
            pytest.exit(f"{item.nodeid} fails without any mutant")
    return _time(item) if compilations.buffer else time.process_time() - start


class Runner:
    """A pytest plugin that runs the mutants in place of the tests. A run is a test, compiled or not."""

    def __init__(self, mutants: Sequence[Mutant], log: Path, seconds: float) -> None:
        self.mutants, self.log, self.budget, self.in_fork = mutants, log, seconds, False
        self.runs: list[tuple[pytest.Item, bool]] = []
        self.seconds: list[float] = []
        self.reach: dict[str, dict[int, list[str]]] = {}  # the runs through each line of each module
        self.kills: Counter[tuple[str, str | int, int]] = Counter()  # by module, function or line, and run
        self.sound: set[tuple[int, bool]] = set()
        self.progress = memoryview(mmap.mmap(-1, 8)).cast("q")  # the run that a fork has come to

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo[None]) -> None:
        if self.in_fork and call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            os._exit(FAILED)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            raise session.Interrupted("the tests cannot be collected")
        self.modules = sorted({mutant.module for mutant in self.mutants})
        for module in self.modules:
            import_module("facts_opt." + module.replace("/", "."))
        self.kernels = [entry for entry in _our_names() if isinstance(entry[2], Dispatcher)]
        self._measure(session.items)
        for _, _, value in _our_names():  # a test's cache holds its oracle, which is slow and is not mutated
            if hasattr(type(value), "cache_clear") and value.__module__.startswith("facts_opt"):
                value.cache_clear()
        gc.freeze()
        for count, mutant in enumerate(self.mutants, start=1):
            with self.log.open("a", encoding="utf-8") as log:
                print(json.dumps([mutant.module, mutant.key, self._verdict(mutant)]), file=log)
            if count % 250 == 0:
                print(f"{count} of {len(self.mutants)} mutants, now in {mutant.module}", file=sys.stderr)
        return True

    def _measure(self, items: Sequence[pytest.Item]) -> None:
        """Run the tests as they are, for their times and the lines that they reach."""
        files = {module: str(Path(f"facts_opt/{module}.py").resolve()) for module in self.modules}
        tracer = coverage.Coverage(data_file=None, config_file=False, include=list(files.values()))
        tracer.set_option("run:core", "ctrace")
        self.runs = [(item, False) for item in items]
        if any(mutant.kernel for mutant in self.mutants):
            self.runs += [(item, True) for item in items if item.get_closest_marker("kernel")]
        tracer.start()
        for index, (item, plain) in enumerate(self.runs):
            tracer.switch_context(str(index))
            with interpreted(self.kernels) if plain else nullcontext():
                self.seconds.append(_time(item))
        tracer.stop()
        self.reach = {module: tracer.get_data().contexts_by_lineno(file) for module, file in files.items()}

    def _verdict(self, mutant: Mutant) -> str:
        runs = self._choose(mutant)
        if not runs:
            return "untested"
        code = self._fork(mutant, runs, plain := mutant.kernel)
        if code == COMPILING:  # it hands a kernel another type: judge it in plain Python, which is slower
            code = self._fork(mutant, runs, plain := True)
            code = PASSED if code in (COMPILING, -signal.SIGPROF) else code
        if code == BROKEN:
            pytest.exit(f"this mutant cannot be applied: {mutant.key}")
        if code == PASSED:
            return "survived"
        killer = self.progress[0]
        if (killer, plain) not in self.sound and self._fork(None, [killer], plain) != PASSED:
            pytest.exit(f"{self.runs[killer][0].nodeid} fails in a fork without any mutant")
        self.sound.add((killer, plain))
        self.kills.update([(mutant.module, mutant.function, killer), (mutant.module, mutant.line, killer)])
        return "timeout" if code == -signal.SIGPROF else "killed"

    def _choose(self, mutant: Mutant) -> list[int]:
        """The runs that reach the line, within the budget. Quick ones and nearby killers come first."""
        reach, files = self.reach[mutant.module], [file.resolve() for file in test_files(mutant.module)]
        changed = range(mutant.line, mutant.last_line + 1)
        lines = [line for line in changed if any(reach.get(line, []))] or self._body(mutant)
        runs = {int(run) for line in lines for run in reach.get(line, []) if run}
        chosen, spent = [], 0.0
        for run in sorted(runs, key=lambda run: self.seconds[run] / self._promise(mutant, run)):
            item, plain = self.runs[run]
            if plain == mutant.kernel and item.path in files and spent < self.budget:
                chosen.append(run)
                spent += self.seconds[run]
        return chosen

    def _body(self, mutant: Mutant) -> list[int]:
        """For a line that is never traced, such as one with a default argument."""
        return [
            each.line
            for each in self.mutants
            if (each.module, each.function) == (mutant.module, mutant.function)
        ]

    def _promise(self, mutant: Mutant, run: int) -> float:
        return (
            1
            + self.kills[mutant.module, mutant.function, run]
            + 20 * self.kills[mutant.module, mutant.line, run]
        )

    def _fork(self, mutant: Mutant | None, runs: Sequence[int], plain: bool) -> int:
        """Limits are on CPU time, so a busy machine cannot kill a mutant."""
        if child := os.fork():
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        try:
            self.in_fork = True
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            event.register("numba:compile", _ExitOnCompile())
            if mutant:
                apply(mutant)
            with interpreted(self.kernels) if plain else nullcontext():
                for run in runs:
                    self.progress[0] = run
                    signal.setitimer(signal.ITIMER_PROF, 2 + 20 * self.seconds[run])
                    runtestprotocol(self.runs[run][0], log=False)
            os._exit(PASSED)
        finally:
            os._exit(BROKEN)


def enter_copy(folder: Path) -> None:
    """Work on a copy, so that the tree may be edited meanwhile. File times are kept, for numba's cache."""
    for part in ("facts_opt", "tests", "scripts", "reference"):
        shutil.rmtree(folder / part, ignore_errors=True)
        if (ROOT / part).exists():
            shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy2(ROOT / "pyproject.toml", folder)
    os.chdir(folder)
    sys.path.insert(0, str(folder))


def read_verdicts(log: Path) -> dict[tuple[str, str], str]:
    lines = log.read_text(encoding="utf-8").splitlines() if log.exists() else []
    return {(module, key): verdict for module, key, verdict in map(json.loads, lines)}


def run(mutants: Sequence[Mutant], log: Path, seconds: float) -> None:
    hypothesis.settings.register_profile(
        "mutants",
        max_examples=8,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.explicit, hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    os.environ["HYPOTHESIS_PROFILE"] = "mutants"
    files = sorted(
        {str(file) for module in {mutant.module for mutant in mutants} for file in test_files(module)}
    )
    options = ["-qq", "-s", "--assert=plain", "-p", "no:cacheprovider", "-p", "no:faulthandler"]
    options += ["-k", "not two_workers"]  # a worker would not have the mutant, and a fork cannot reach it
    if not files or pytest.main([*options, *files], plugins=[Runner(mutants, log, seconds)]):
        raise SystemExit("the mutants could not be run")


def report(mutants: dict[str, list[Mutant]], totals: dict[str, int], log: Path) -> float:
    """Print the survivors and the scores. Returns the share killed, with each sample scaled to its module."""
    verdicts, rows, killed = read_verdicts(log), [], 0.0
    for module, members in mutants.items():
        count = Counter(verdicts[module, mutant.key] for mutant in members)
        for mutant in members:
            if (verdict := verdicts[module, mutant.key]) not in CAUGHT:
                print(f"{verdict} {module}.py:{mutant.line} {mutant.key}")
        score = sum(count[verdict] for verdict in CAUGHT) / len(members)
        killed += score * totals[module]
        numbers = (
            totals[module],
            len(members),
            count["killed"],
            count["timeout"],
            count["survived"] + count["untested"],
        )
        rows.append(f"{module:28}" + "".join(f"{number:9}" for number in numbers) + f"{score:9.1%}")
    heads = "".join(f"{head:>9}" for head in ("mutants", "run", "killed", "timeout", "survived", "score"))
    score = killed / sum(totals.values())
    print("", f"{'module':28}{heads}", *rows, f"{'all':28}{sum(totals.values()):9}{score:45.1%}", sep="\n")
    return score


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="packages or modules, such as physics or sqp (default: all)")
    parser.add_argument(
        "--survivors", action="store_true", help="skip the mutants that an earlier run killed"
    )
    parser.add_argument("--new", action="store_true", help="skip the mutants that an earlier run judged")
    parser.add_argument("--sample", type=int, metavar="N", help="run a seeded sample of N mutants a module")
    parser.add_argument(
        "--seconds", type=float, default=5, help="the tests' time for each mutant (default: 5)"
    )
    parser.add_argument(
        "--folder",
        type=Path,
        default=user_cache_path("facts-opt") / "mutants",
        help="for the copy and the results",
    )
    options = parser.parse_args()
    paths = (path for package in PACKAGES for path in sorted((ROOT / "facts_opt" / package).glob("[!_]*.py")))
    modules = [f"{path.parent.name}/{path.stem}" for path in paths]
    if unknown := set(options.names).difference(*(module.split("/") for module in modules)):
        parser.error(f"no package or module is called {', '.join(sorted(unknown))}")
    folder = options.folder.resolve() / "copy"
    enter_copy(folder)
    log, mutants, totals = folder.parent / "verdicts.jsonl", {}, {}
    for module in modules:
        if not options.names or set(options.names).intersection(module.split("/")):
            members = list(mutants_of(module))
            drawn = sorted(members, key=lambda mutant: random.Random(mutant.key).random())[: options.sample]
            mutants[module], totals[module] = sorted(drawn, key=lambda mutant: mutant.line), len(members)
    verdicts = read_verdicts(log)
    done = {
        key for key, verdict in verdicts.items() if options.new or (options.survivors and verdict in CAUGHT)
    }
    if waiting := [
        mutant for module in mutants for mutant in mutants[module] if (module, mutant.key) not in done
    ]:
        run(waiting, log, options.seconds)
    return int(report(mutants, totals, log) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
