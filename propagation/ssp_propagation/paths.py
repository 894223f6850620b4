"""Radio paths, as arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


@dataclass(frozen=True)
class Ends:
    """Antennas: devices, nodes or the places of a survey."""

    xy_m: Floats
    """Shape (n, 2): metres east and north on one local plane."""
    height_m: Floats
    """Above the ground."""
    ground_m: Floats | None = None
    """Above sea level, if there is terrain."""

    @property
    def top_m(self) -> Floats:
        return self.height_m if self.ground_m is None else self.ground_m + self.height_m

    def __len__(self) -> int:
        return len(self.height_m)

    def __getitem__(self, rows: Ints | slice) -> "Ends":
        return Ends(self.xy_m[rows], self.height_m[rows], None if self.ground_m is None else self.ground_m[rows])
