"""What a report must say of footprints that are not of real weather."""

from pathlib import Path

from emuray.config.kinds import PACKAGED, SAMPLE_CAVEAT

HOW = {"flexpart": "run by FLEXPART", "surrogate": "emulated by emuray's surrogate"}
CAVEAT = "The footprints were {} in invented weather over flat ground, and are not fit for a real inversion."
MADE_UP = "made-up"  # Such footprints are kept in a folder of this name.


def caveat_of(paths: list[Path]) -> str:
    """That of some files, which is "" unless they are the package's samples or were made up."""
    if any(path.is_relative_to(PACKAGED) for path in paths):
        return SAMPLE_CAVEAT
    folders = {path.parent.name.partition("-")[0] for path in paths if path.parent.parent.name == MADE_UP}
    return " ".join(CAVEAT.format(HOW[model]) for model in HOW if model in folders)
