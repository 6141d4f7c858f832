"""A placement study: a grid, its load levels and a catalogue of devices."""

from dataclasses import dataclass

from facts_opt.errors import InputError
from facts_opt.model.network import Network

HOURS_PER_YEAR = 8760


@dataclass(frozen=True)
class Level:
    """A load level. `loads` (bus, MW, MVAr) replace those of the grid; then `scale` multiplies them all."""

    name: str
    weight: float = 1.0  # multiplies the level's fuel cost and the devices' hourly cost
    scale: float = 1.0
    loads: tuple[tuple[int, float, float], ...] = ()

    def apply(self, network: Network) -> Network:
        """The grid at this level."""
        load_mw, load_mvar = network.buses.load_mw.copy(), network.buses.load_mvar.copy()
        for bus, p_mw, q_mvar in self.loads:
            row = network.topology.index[bus]
            load_mw[row], load_mvar[row] = p_mw, q_mvar
        return network.with_loads(self.scale * load_mw, self.scale * load_mvar)


@dataclass(frozen=True)
class Offer:
    """One size of one device type in the catalogue. It has a `size` or, for a TCSC, a `max_compensation`."""

    type: str
    cost_per_hour: float
    size: float | None = None
    max_compensation: float | None = None  # share of the line's own reactance; lines with X > 0 only
    locations: tuple[int, ...] | None = None  # None allows every location


@dataclass(frozen=True)
class Study:
    name: str
    network: Network | None  # a study file may leave the grid to be named later
    levels: tuple[Level, ...]
    catalogue: tuple[Offer, ...]
    max_devices: int
    min_devices: int = 0
    one_of_each: bool = False  # exactly one device of each type in the catalogue

    @property
    def grid(self) -> Network:
        """The network, which must have been named by now."""
        if self.network is None:
            raise InputError(f'{self.name}: no grid is named; add network = "grid.m" or pass --network')
        return self.network

    @property
    def total_weight(self) -> float:
        return sum(level.weight for level in self.levels)
