"""What a survey measured, as arrays."""

from dataclasses import dataclass

from ssp_propagation.paths import Ends, Floats, Ints


@dataclass(frozen=True)
class Readings:
    """One row for each measured gain."""

    devices: Ends
    """Where each reading was sent from."""
    node: Ints
    """The row of `nodes` that received it."""
    gain_db: Floats
    """Without antenna gains and extra loss."""
    diffraction_db: Floats
    """The loss that the terrain adds on this path; 0 without terrain."""
    nodes: Ends
    """All receivers, including those that have no reading."""

    def __len__(self) -> int:
        return len(self.gain_db)

    def __getitem__(self, rows: Ints) -> "Readings":
        return Readings(self.devices[rows], self.node[rows], self.gain_db[rows], self.diffraction_db[rows], self.nodes)
