"""Results as text for a terminal."""

from typing import Any

from facts_opt.report.layout import Sheet, flow_sheets, placement_sheets, search_notes
from facts_opt.results import Flow, PlaceResult, Verification

MOST_FAULTS = 20


def summary(result: Any) -> str:
    if isinstance(result, Verification):
        return _verification(result)
    if not isinstance(result, Flow | PlaceResult):
        return result.summary()
    if isinstance(result, Flow):
        return _tables(flow_sheets(result)) if result.status == "ok" else f"Status: {result.status}"
    heading = (
        f"{result.study.name} on {result.study.grid.name}" + (result.status != "ok") * f": {result.status}"
    )
    return "\n\n".join(
        [_printable(heading), _tables(placement_sheets(result)), "\n".join(search_notes(result))]
    )


def _verification(result: Verification) -> str:
    if not result.faults:
        return "Verified: every operating point passes the checker, and every figure follows from them."
    more = [f"... and {len(result.faults) - MOST_FAULTS} more"] * (len(result.faults) > MOST_FAULTS)
    return "\n".join(
        ["Not verified:", *(f"  {_printable(fault)}" for fault in [*result.faults[:MOST_FAULTS], *more])]
    )


def _tables(sheets: list[Sheet]) -> str:
    return "\n\n".join(_table(sheet) for sheet in sheets if sheet.rows)


def _table(sheet: Sheet) -> str:
    rows = [list(map(_printable, row)) for row in (sheet.heads, *sheet.rows) if row]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(widths[k]) if k < sheet.labels else cell.rjust(widths[k]) for k, cell in enumerate(row)
        )
        for row in rows
    ]
    return "\n".join([sheet.title] * bool(sheet.title) + [f"  {line}".rstrip() for line in lines])


def _printable(text: str) -> str:
    """A name from a user's file must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
