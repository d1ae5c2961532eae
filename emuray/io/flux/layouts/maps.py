"""What every layout of an inventory becomes."""

from typing import NamedTuple

import xarray as xr

from emuray.io.flux.cells import Cells


class Maps(NamedTuple):
    """A file's variables on its cells, with their units and times as CF has them.

    Attributes:
        dataset: Those variables.
        cells: Where they lie.
        usual: The variables to sum where the user names none, if the layout knows them.
        remarks: What was assumed or left out.
    """

    dataset: xr.Dataset
    cells: Cells
    usual: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
