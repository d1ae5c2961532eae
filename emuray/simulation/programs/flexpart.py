"""FLEXPART 9, 10 or 11 with a folder of the user's options, in which only the dates and the releases are changed."""

import hashlib
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emuray.core.atmosphere.met import Met
from emuray.core.fluxes.calendar import HOUR
from emuray.core.geometry.grid import Array
from emuray.core.measurements.receptors import Receptors, whole_seconds
from emuray.errors import InputError
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.targets.releases import releases_text
from emuray.io.text import flexpart_options as options
from emuray.io.text.decoding import read_text
from emuray.io.text.model_options import number
from emuray.simulation.programs.program import OUTPUT
from emuray.simulation.programs.weather_files import WEATHER, WeatherFiles

AIR_TRACER = 24
MOST_RELEASES = 200  # A run's memory and output grow with its releases, each of which has a whole grid.
COPIED_BYTES = 100_000  # Option files are copied into each run, unless they are larger than this, as tables are.
# Each receptor gets a footprint of its own only with these values, and FLEXPART's namelists default to the second.
NEEDED = {"LDIRECT": (-1, 0), "IOUTPUTFOREACHRELEASE": (1, 1), "IPIN": (0, 0), "MDOMAINFILL": (0, 0)}


@dataclass(frozen=True, eq=False)
class Flexpart:
    """A `Program`.

    Attributes:
        program: The executable's whole path.
        folder: That of the options.
        weather: That of the outermost grid, and then those of any nests.
        output_seconds: Its LOUTSTEP.
        is_namelist: Whether its options are namelists, as those of versions 10 and 11 are.
        species: FLEXPART's numbers of those that are released.
        particles: Those of a release.
        hours_back: See `Program`.
        drops_particles: Whether AGECLASSES does that. If not, they go back to the start of their run.
        most_particles: Those of all the releases in a run.
    """

    program: str
    folder: Path
    weather: list[WeatherFiles]
    output_seconds: int
    is_namelist: bool
    species: list[int]
    particles: int
    hours_back: float
    drops_particles: bool
    most_particles: int
    last_words = "CONGRATULATIONS"

    @classmethod
    def of(
        cls,
        program: str | None,
        folder: Path,
        met: Met,
        particles: int | None,
        hours_back: float | None,
        most_particles: int,
    ) -> "Flexpart":
        """Whatever would make every run fail, and can be seen beforehand, is refused."""
        found = shutil.which(program) if program else None
        if not found:
            raise InputError(f"{program}: no such program" if program else "give FLEXPART's executable with --program")
        for name in ("COMMAND", "OUTGRID", "SPECIES"):
            if not (folder / name).exists():
                raise InputError(f"{folder}: it has no {name}: --like must be FLEXPART's whole options folder")
        stated_hours = options.read_options(folder).hours_back
        if hours_back and stated_hours and abs(hours_back - stated_hours) > 0.5:
            raise InputError(f"{folder}: its AGECLASSES says {stated_hours:g} h, so leave out --hours-back")
        if not (hours := stated_hours or hours_back):
            raise InputError(
                f"{folder}: with LAGESPECTRA=0 it does not say how far back particles go: give --hours-back"
            )
        text = read_text(folder / "COMMAND")
        with naming_the_file(folder / "COMMAND"):
            command = options.command_values(text, is_whole=True)
            for key, (needed, usual) in NEEDED.items():
                if command.get(key, usual) != needed:
                    raise InputError(f"a footprint for each receptor needs {key}={needed}")
            seconds = abs(round(number(command, "LOUTSTEP")))
            if not seconds:
                raise InputError("its LOUTSTEP is 0")
        species, count = _released(folder, particles)
        weather = WeatherFiles.of(met, "GRIB", "FLEXPART")
        for files in weather:
            if len(set(files.paths)) < len(files.paths):
                raise InputError(f"{files.paths[0]}: it has several times, but FLEXPART needs a file for each")
        whole_path = str(Path(found).absolute())
        is_namelist = command["VERSION"] > 9
        return cls(
            whole_path,
            folder.resolve(),
            weather,
            seconds,
            is_namelist,
            species,
            count,
            hours,
            bool(stated_hours),
            most_particles,
        )

    @property
    def command(self) -> list[str]:
        """See `Program`."""
        return [self.program]

    @property
    def identity(self) -> Any:
        """See `Program`. The dates and the releases of the user's own files do not count."""
        any_time = np.datetime64(0, "s")
        digest = hashlib.sha256(options.with_dates(read_text(self.folder / "COMMAND"), any_time, any_time).encode())
        for path in self._others():
            digest.update(path.read_bytes() if path.stat().st_size <= COPIED_BYTES else path.name.encode())
        return {
            "options": digest.hexdigest()[:16],
            "species": self.species,
            "particles": self.particles,
            "hours back": self.hours_back,
        }

    def checked(self, receptors: Receptors) -> Receptors:
        """See `Program`."""
        for row in np.unique(receptors.time, return_index=True)[1][[0, -1]]:
            self.period(receptors[[row]])
        return receptors

    def batches(self, receptors: Receptors) -> list[Array]:
        """See `Program`. Reading the weather is most of a small run, so releases that share some go together."""
        most = int(np.clip(self.most_particles // self.particles, 1, MOST_RELEASES))
        rows = np.argsort(receptors.time, kind="stable")
        # Where no age drops them, the later releases of a run would go further back than the earlier ones.
        longest_gap = self.hours_back if self.drops_particles else 0
        sharing = np.split(rows, np.flatnonzero(np.diff(receptors.hours[rows]) > longest_gap) + 1)
        return [batch for group in sharing for batch in np.array_split(group, -(-group.size // most))]

    def period(self, receptors: Receptors) -> tuple[np.datetime64, np.datetime64]:
        """The first and the last time of a run. It is whole steps of output, as FLEXPART never writes a part of one."""
        starts = whole_seconds(receptors.time)
        earliest = starts.min() - np.timedelta64(round(3600 * self.hours_back), "s")
        latest = (starts + receptors.duration.round().astype("m8[s]")).max()
        step = np.timedelta64(self.output_seconds, "s")
        times = self.weather[0].times
        first_end = (latest - 1).astype("M8[h]").astype("M8[s]") + HOUR
        for end in np.arange(first_end, first_end + step, min(HOUR, step)):
            begin = end + (earliest - end) // step * step
            if times[0] <= begin and end <= times[-1]:
                return begin, end
        raise InputError(
            f"the weather runs from {times[0]} to {times[-1]}, but {receptors.label(0)} needs it from {earliest} to "
            f"{latest}, and for whole steps of LOUTSTEP={self.output_seconds} s about that"
        )

    def prepare(self, folder: Path, receptors: Receptors, particles: Array | None = None) -> None:
        """See `Program`. Any `particles` (receptor,) take the place of its own count."""
        for path in self._others():
            copy = folder / "options" / path.relative_to(self.folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if path.stat().st_size > COPIED_BYTES:
                copy.symlink_to(path.resolve())
            else:
                shutil.copyfile(path, copy)
        begin, end = self.period(receptors)
        counts = self.particles if particles is None else particles
        texts = {
            "options/COMMAND": options.with_dates(read_text(self.folder / "COMMAND"), begin, end),
            "options/RELEASES": releases_text(receptors, counts, 0, self.species, self.is_namelist),
        }
        paths = ["./options/", f"./{OUTPUT}/"]
        for nest, files in enumerate(self.weather):
            name = f"{WEATHER}{nest or ''}"
            texts[f"{name}/AVAILABLE"] = _link(files, files.spanning(begin, end), folder / name)
            paths += [f"./{name}/", f"./{name}/AVAILABLE"]
        texts["pathnames"] = "\n".join([*paths, "=====", "=====", ""])
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")

    def _others(self) -> list[Path]:
        """The option files that every run has as they are."""
        files = (path for path in sorted(self.folder.rglob("*")) if path.is_file())
        return [path for path in files if path not in (self.folder / "COMMAND", self.folder / "RELEASES")]


def _released(folder: Path, particles: int | None) -> options.Released:
    """The species and the count of the options' own RELEASES, if they have one. The user's count comes first."""
    if (folder / "RELEASES").exists():
        text = read_text(folder / "RELEASES")
        with naming_the_file(folder / "RELEASES"):
            found = options.released(text)
        return found._replace(particles=particles or found.particles)
    if not (particles and (folder / f"SPECIES/SPECIES_{AIR_TRACER:03d}").exists()):
        raise InputError(
            f"{folder}: without a RELEASES, it needs --particles and the air tracer SPECIES_{AIR_TRACER:03d}"
        )
    return options.Released([AIR_TRACER], particles)


def _link(files: WeatherFiles, indices: range, folder: Path) -> str:
    """Link the files of some times into a new folder, and return its AVAILABLE."""
    folder.mkdir()
    lines = ["DATE     TIME        FILENAME", "", ""]
    for index in indices:
        name = f"W{index:09d}"
        (folder / name).symlink_to(files.paths[index])
        lines.append(f"{files.times[index].item():%Y%m%d %H%M%S}      {name}      ON DISC")
    return "\n".join(lines) + "\n"
