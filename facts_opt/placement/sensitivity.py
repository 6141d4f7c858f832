"""The loss-sensitivity placement (paper §3.2), at which the paper's searches also start."""

from itertools import chain, zip_longest

import numpy as np
from numpy.random import Generator

from facts_opt.model.arrays import Floats
from facts_opt.model.network import Network
from facts_opt.model.point import OperatingPoint
from facts_opt.placement.moves import pick
from facts_opt.placement.space import SVC, TCPS, TCSC, UPFC, Placement, Row, Space, canonical


def loss_sensitivities(network: Network, point: OperatingPoint) -> tuple[Floats, Floats]:
    """For each line, the derivative of its loss (Eq. 11) by its reactance (Eq. 13) and its angle (Eq. 14)."""
    lines, i, j = network.branches, network.topology.from_bus, network.topology.to_bus
    vi, vj = point.vm[i] / lines.tap, point.vm[j]
    delta = np.radians(point.va_deg[i] - point.va_deg[j] - lines.shift_deg)
    squared = np.where(network.topology.branch_on, lines.r**2 + lines.x**2, np.inf)
    by_reactance = (vi**2 + vj**2 - 2 * vi * vj * np.cos(delta)) * -2 * lines.r * lines.x / squared**2
    return by_reactance, 2 * vi * vj * lines.r / squared * np.sin(delta)


def sensitivity_placement(space: Space, network: Network, point: OperatingPoint, rng: Generator) -> Placement:
    """One smallest device of each type at its first-ranked site; then second ranks, if more are due."""
    by_reactance, by_angle = loss_sensitivities(network, point)
    upfc_line = pick(space.sites.get(UPFC, [0]), rng)  # Eq. 15
    merit = {
        TCSC: lambda line: by_reactance[line - 1],
        TCPS: lambda line: abs(by_angle[line - 1]),
        UPFC: lambda line: float(line == upfc_line),
        SVC: lambda bus: network.buses.load_mvar[network.topology.index[bus]],
    }
    ranked = [
        [(kind, site) for site in sorted(space.sites[kind], key=lambda site: -round(merit[kind](site), 12))]
        for kind in space.types
    ]
    count = min(max(len(space.types), space.min_devices), space.max_devices)
    sites = [site for site in chain.from_iterable(zip_longest(*ranked)) if site][:count]
    return canonical(
        min(
            (Row(kind, site, size) for size in space.sizes(kind, site)),
            key=lambda row: space.device(row).size,
        )
        for kind, site in sites
    )
