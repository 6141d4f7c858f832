"""Every entry of Tables 2-7, computed afresh by the paper's method and compared with reference/."""

import json
import re
import runpy
import shutil
from pathlib import Path

import pytest
from pytest import approx

from facts_opt.commands.reproduce import reproduce
from facts_opt.io.results import json_text
from facts_opt.paper.audit import audit
from facts_opt.paper.entries import VERDICTS
from facts_opt.paper.regression import departures, references
from facts_opt.paper.runs import LITERAL, TABLE3, UPFC_LINE, select
from facts_opt.paper.stored import certificate, printed_values

ROOT = Path(__file__).parents[1]


def cases_needed(items):
    """All, unless only some entries were selected: `-k table2.case2` need not wait for the searches."""
    chosen = [item for item in items if item.path == Path(__file__)]
    if any(item.originalname != "test_entry" for item in chosen):
        return None
    names = " ".join(item.name for item in chosen).replace("table3", "case7")
    return {int(case) for case in re.findall(r"case(\d)", names)} or {1}


@pytest.fixture(scope="session")
def result(request):
    return reproduce(cases=cases_needed(request.session.items))


@pytest.fixture(scope="session")
def obtained(result):
    return references(result.runs)


@pytest.fixture(scope="session")
def entries(result):
    return {entry.id: entry for entry in result.entries}


@pytest.mark.parametrize("name", printed_values())
def test_entry(name, entries, obtained, file_regression):
    def compare(ours, stored):
        faults = list(departures(name, json.loads(ours.read_text()), json.loads(stored.read_text())))
        assert not faults, "\n".join(faults)

    reference = ROOT / "reference" / f"{name}.json"
    assert reference.is_file(), f"{name} has no reference; see scripts/regenerate.py"
    assert entries[name].verdict in VERDICTS and entries[name].reason
    file_regression.check(obtained[name], extension=".json", fullpath=reference, check_fn=compare)


def test_each_printed_entry_has_one_reference_and_one_verdict(result):
    assert [entry.id for entry in result.entries] == list(printed_values())
    assert {path.stem for path in ROOT.glob("reference/*.json")} == set(printed_values())


# The values below come from a separate IPOPT model of the same equations.
def test_costs_without_devices(entries):
    names = "case1.off_peak", "case2.off_peak", "case1.peak", "case2.peak"
    costs = [entries[f"table2.{name}"].ours for name in names]
    assert costs == approx([3126.362, 3143.975, 4541.20, 4666.50], abs=0.005)


def test_the_papers_own_placement(result):
    (run,) = select(result.runs, 7, TABLE3)
    assert run.level_costs == approx((3125.076, 4551.33), abs=0.01)


def test_sensitivity_placement_with_the_upfc_on_each_line(result):
    independent = [3124.108, 3122.694, 3123.109, 3123.916, 3124.297, 3123.803]
    independent += [3123.785, 3122.668, 3123.325, 3124.330, 3123.885]
    runs = select(result.runs, 3, UPFC_LINE)
    assert [[row.location for row in run.placement] for run in runs] == [[10, 5, k, 4] for k in range(1, 12)]
    assert [run.fuel_cost for run in runs] == approx(independent, abs=0.01)


@pytest.mark.parametrize(
    ("name", "most"), [("case4.fuel", 3122), ("case6.total", 7703.5), ("case7.total", 7700)]
)
def test_best_of_ten_runs_is_good(entries, name, most):
    assert entries[f"table2.{name}"].ours <= most


def test_no_run_ends_below_the_stored_bound(result):
    for run in (run for run in result.runs if run.case > 2):
        study = {3: 4, 5: 6}.get(run.case, run.case)
        assert run.total_cost >= certificate(study, "A")["lower_bound"]


def test_the_unreachable_cost_differs_and_the_fitted_load_is_named(entries):
    assert entries["table2.case4.off_peak"].verdict == "differs"
    resting = [entry for entry in entries.values() if entry.verdict in ("calibrated", "conditional")]
    assert len(resting) == 49
    assert all("fitted" in entry.reason for entry in resting)


def test_seeds_are_consecutive_and_no_solver_fails(result):
    for case in (4, 6, 7, 8, 9):
        assert [run.seed for run in select(result.runs, case)] == list(range(10))
    assert sum(run.failures for run in result.runs) == 0


def test_counting_trials_only_cuts_a_run_short(result):
    for case in (4, 6, 7):
        pairs = list(zip(select(result.runs, case, LITERAL), select(result.runs, case), strict=True))
        assert all(short.curve == full.curve[: len(short.curve)] for short, full in pairs)
        assert any(len(short.curve) < len(full.curve) for short, full in pairs)


def test_the_result_file_verifies(result):
    assert audit(json.loads(json_text(result.to_json()))) == []


def test_one_process_gives_the_same_runs_as_all_cores(result):
    serial = reproduce(cases=[4, 5], quick=True, check=True, jobs=1)
    assert serial.drift == ()
    assert list(serial.runs) == [run for run in result.runs if run.case in (4, 5) and run.seed == 0]


def test_regenerating_shows_and_mends_what_changed(result, tmp_path, capsys):
    update = runpy.run_path(str(ROOT / "scripts/regenerate.py"))["update"]
    (tmp_path / "docs").mkdir()
    shutil.copy(ROOT / "docs/paper.md", tmp_path / "docs")
    update(result, tmp_path, dry_run=False)
    assert not update(result, tmp_path, dry_run=True)

    page, entry = tmp_path / "docs/paper.md", tmp_path / "reference/table2.case1.off_peak.json"
    stray, fresh = entry.with_stem("table1.gone"), [page.read_bytes(), entry.read_bytes()]
    for path, content in zip((page, entry), fresh, strict=True):
        path.write_bytes(content.replace(b"3126.36", b"3127.00"))
    stray.touch()
    capsys.readouterr()
    assert update(result, tmp_path, dry_run=True) and stray.exists()
    assert re.search(r"^-.*3127\.00.*^\+.*3126\.36", capsys.readouterr().out, re.DOTALL | re.MULTILINE)
    update(result, tmp_path, dry_run=False)
    assert [page.read_bytes(), entry.read_bytes()] == fresh and not stray.exists()
