"""Data that a case holds and the model leaves out."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from facts_opt.io.tables import Findings, Sheet, as_numbers
from facts_opt.io.text import excerpt

_MEANINGS = {
    name: meaning
    for meaning, names in {
        "DC equipment": "dcline dclinecost bus_dc branch_dc source_dc vsc busdc branchdc convdc dcpol",
        "storage": "storage",
        "switches": "switch",
        "user constraints": "A l u",
        "user costs": "N Cw H fparm",
        "reserve requirements": "reserves",
        "three-phase data": "bus3p buslink line3p xfmr3p shunt3p load3p gen3p lc",
        "interface limits": "if",
        "soft limits": "softlims",
        "existing FACTS devices": "tcsc svc ssc",
        "branch conductance": "branch_g branch_g_asym",
        "asymmetric branches": "branch_r_asym branch_x_asym branch_b_asym",
    }.items()
    for name in names.split()
}
_READ = "version baseMVA bus gen branch gencost"
_LABELS = "areas name source_type source_version time_elapsed freq basekVA gentype genfuel"
_RESULTS = "order success et iterations f x om mu var lin nle nli nln qdc nlc cost raw internal obj sequence"
_HARMLESS = frozenset(f"{_READ} {_LABELS} {_RESULTS}".split())
_PANDAPOWER_COLUMNS = {  # MATPOWER keeps the results of an OPF in some of these
    "branch conductance, such as a transformer's iron losses": ("branch", 26, [23]),
    "an asymmetric impedance": ("branch", 26, [21, 22, 24, 25]),
    "a voltage-dependent load": ("bus", 18, [13, 14, 16, 17]),
}


def unmodelled(fields: Mapping[str, Any], findings: Findings) -> Iterator[str]:
    """A note for each kind of data that the results will not reflect."""
    for name, value in fields.items():
        label = str(name)
        if not (label in _HARMLESS or label.startswith("__") or label.endswith("_name")) and _holds_data(
            value
        ):
            meaning = f" ({_MEANINGS[label]})" if label in _MEANINGS else ""
            yield f"{findings.place(label)}: {excerpt(label)}{meaning} is read but not modelled"
    if "internal" in fields:  # only pandapower has this field
        for meaning, (table, width, columns) in _PANDAPOWER_COLUMNS.items():
            cells = Sheet(table, fields[table], findings).cells
            if cells.shape[1] == width and np.nan_to_num(cells[:, columns]).any():
                yield f"{findings.source}: {meaning} is read but not modelled"


def _holds_data(value: Any) -> bool:
    if isinstance(value, Mapping):
        return bool(value)
    cells = None if isinstance(value, str) else as_numbers(value)
    return bool(getattr(value, "nnz", 0)) if cells is None else bool(np.nan_to_num(cells).any())
