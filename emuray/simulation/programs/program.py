"""What emuray needs of a dispersion model in order to run it."""

from pathlib import Path
from typing import Any, Protocol

from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors

OUTPUT = "output"  # A run writes its footprints into this folder within its own.


class Program(Protocol):
    """One model with one set of settings, on some weather. It is small enough to send to workers."""

    @property
    def command(self) -> list[str]:
        """The words that start a run from within its folder."""

    @property
    def last_words(self) -> str:
        """A run's log has these only if it went well."""

    @property
    def identity(self) -> Any:
        """What decides its footprints, besides the weather. JSON can hold it."""

    @property
    def hours_back(self) -> float:
        """The age at which its particles are dropped."""

    def checked(self, receptors: Receptors) -> Receptors:
        """As it would release them. Any that it cannot run is refused."""

    def batches(self, receptors: Receptors) -> list[Array]:
        """The rows that each run has."""

    def prepare(self, folder: Path, receptors: Receptors) -> None:
        """Write all that one run needs into an empty folder, but for its OUTPUT."""
