"""Starting angles for grids whose transformers shift the phase."""

import numpy as np
from scipy.sparse import coo_array, diags_array

from facts_opt.model.arrays import Floats
from facts_opt.model.network import Network


def unloaded_angles(network: Network) -> Floats:
    """The angles of a DC power flow with no load, which follow the transformers' phase shifts."""
    lines, topology = network.branches, network.topology
    on, angles = topology.branch_on, np.zeros(len(network.buses))
    held = np.radians(network.buses.va_deg[topology.slack])
    if not (lines.shift_deg[on].any() or held.any()):
        return angles
    from scipy.sparse.linalg import spsolve  # slow to import, and most grids return above

    ends = np.concatenate([topology.from_bus[on], topology.to_bus[on]])
    signs, rows = np.repeat([1.0, -1.0], on.sum()), np.tile(np.arange(on.sum()), 2)
    incidence = coo_array((signs, (rows, ends)), shape=(on.sum(), len(angles))).tocsc()
    angles[topology.slack] = held
    free = np.setdiff1d(np.flatnonzero(topology.bus_on), topology.slack)
    weighted = incidence[:, free].T @ diags_array(1 / np.hypot(lines.r[on], lines.x[on]))
    wanted = np.radians(lines.shift_deg[on]) - incidence @ angles
    angles[free] = spsolve((weighted @ incidence[:, free]).tocsc(), weighted @ wanted)
    return angles
