"""A solved grid as an ordinary MATPOWER case, with its devices folded into the tables."""

import re
from dataclasses import replace

import numpy as np

from facts_opt.io.case import case_tables
from facts_opt.io.tables import COLUMNS
from facts_opt.model.arrays import Floats
from facts_opt.model.network import Network
from facts_opt.model.point import OperatingPoint
from facts_opt.model.topology import ISOLATED, PQ, REFERENCE

_COST_COLUMNS = ("MODEL", "STARTUP", "SHUTDOWN", "NCOST", "COST...")


def case_text(network: Network, name: str) -> str:
    """A MATPOWER file of version 2 that reads back as the same grid. `name` becomes a MATLAB name."""
    function = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"\W", "_", name, flags=re.ASCII))[:63]
    lines = [f"function mpc = {function}", "mpc.version = '2';", f"mpc.baseMVA = {_cell(network.base_mva)};"]
    tables = case_tables(network)
    for table, columns in {**COLUMNS, "gencost": _COST_COLUMNS}.items():
        if table in tables:
            rows = ["\t" + "\t".join(map(_cell, row)) + ";" for row in tables[table].tolist()]
            lines += ["", "%\t" + "\t".join(columns), f"mpc.{table} = [", *rows, "];"]
    return "\n".join(lines) + "\n"


def _cell(number: float) -> str:
    return repr(float(number)).removesuffix(".0").replace("inf", "Inf")


def fold(network: Network, point: OperatingPoint) -> Network:
    """A grid without devices whose power flow is this operating point."""
    return _with_devices(_at_point(network, point), point)


def _at_point(network: Network, point: OperatingPoint) -> Network:
    """Bus types are spelled out too, since other tools need a reference bus in every live island."""
    buses, units, topology = network.buses, network.generators, network.topology
    kind = np.where(topology.bus_on, np.where(buses.kind == REFERENCE, PQ, buses.kind), ISOLATED)
    kind[topology.slack] = REFERENCE
    vm = np.where(topology.bus_on, point.vm, buses.vm)
    return replace(
        network,
        buses=replace(buses, kind=kind, vm=vm, va_deg=np.where(topology.bus_on, point.va_deg, buses.va_deg)),
        generators=replace(
            units,
            p_mw=np.where(topology.unit_on, point.p_mw, units.p_mw),
            q_mvar=np.where(topology.unit_on, point.q_mvar, units.q_mvar),
            vm_setpoint=np.where(topology.unit_on, vm[topology.unit_bus], units.vm_setpoint),
        ),
    )


def _with_devices(network: Network, point: OperatingPoint) -> Network:
    """A TCPS and a UPFC become the complex tap that turns Vi into E. Bus i makes up for the vars that
    this tap gets wrong: the line's charging, now at E and not at V0, and the UPFC's own vars."""
    buses, lines, topology = network.buses, network.branches, network.topology
    x = lines.x - _by_line(network, point, "tcsc")[0]
    upfc, upfc_angle = _by_line(network, point, "upfc")
    v = buses.vm * np.exp(1j * np.radians(buses.va_deg))
    v0 = v[topology.from_bus] / (lines.tap * np.exp(1j * np.radians(lines.shift_deg)))
    boost = 1 - 1j * np.tan(_by_line(network, point, "tcps")[0])
    injected = upfc * np.exp(1j * (upfc_angle + np.angle(v0 * boost)))
    ratio = boost + injected / v0  # E / V0
    current = (v0 * ratio - v[topology.to_bus]) / np.where(upfc != 0, lines.r + 1j * x, 1)

    def at_from_bus_mvar(per_unit: Floats) -> Floats:
        return np.bincount(topology.from_bus, network.base_mva * per_unit, len(buses)).astype(np.float64)

    load_mvar = buses.load_mvar - at_from_bus_mvar((injected * current.conj()).imag)
    for setting in point.settings:
        if setting.type == "svc":
            load_mvar[topology.index[setting.location]] -= setting.value
    shunt_mvar = buses.shunt_mvar - at_from_bus_mvar(lines.b / 2 * (abs(ratio) ** 2 - 1) / lines.tap**2)
    tap, shift_deg = lines.tap / abs(ratio), lines.shift_deg - np.degrees(np.angle(ratio))
    return replace(
        network,
        buses=replace(buses, load_mvar=load_mvar, shunt_mvar=shunt_mvar),
        branches=replace(lines, x=x, tap=tap, shift_deg=shift_deg),
    )


def _by_line(network: Network, point: OperatingPoint, kind: str) -> Floats:
    """Two rows: the setting and the angle of this type of device on each line, or zeros."""
    found = np.zeros((2, len(network.branches)))
    for setting in point.settings:
        if setting.type == kind:
            found[:, setting.location - 1] = setting.value, setting.angle
    return found
