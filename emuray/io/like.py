"""What `--like` names: a fit, or FLEXPART's own settings. A file is known by its contents."""

from dataclasses import replace

from emuray.core.flexpart_settings import Settings, as_text
from emuray.errors import warn
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import size_of
from emuray.io.storage.fit_file import FOR_SETTINGS, MOST_BYTES, SHIPPED, fit_path, read_fit
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.text.decoding import read_text
from emuray.io.text.flexpart_options import is_command, option_files, read_options
from emuray.methods.surrogate.carried import Carried
from emuray.transport.flexpart_rules import AS_SHIPPED, completed, not_imitated, rules_of


def read_like(like: str) -> Carried:
    """From a shipped fit's name, a file from --save-fit, a COMMAND file, or a folder that has one."""
    if like.lower() in SHIPPED or not _has_settings(like):
        return read_fit(like)
    path = as_path(like)
    options = read_options(path)
    with naming_the_file(path):
        fit = fit_for(options.settings, str(path))
        rules = fit.rules.changed(layer_m=options.layer_m or fit.rules.counting.layer_m)
    return replace(fit, rules=rules, grid=options.grid, stated_hours=options.hours_back)


def files_of_like(like: str | None) -> list[AnyPath]:
    """Those that are read in a folder that it names."""
    is_folder = like is not None and like.lower() not in SHIPPED and as_path(like).is_dir()
    return list(option_files(as_path(like)).values()) if like and is_folder else []


def _has_settings(like: str) -> bool:
    """Whether it is a folder or a COMMAND file. A path that names nothing is refused."""
    if as_path(like).is_dir():
        return True
    path = fit_path(like)
    with naming_the_file(path):
        is_small = size_of(path) <= MOST_BYTES
    return is_small and is_command(read_text(path))


def fit_for(settings: Settings, origin: str) -> Carried:
    """The shipped fit with the rules of some settings. It warns of what they leave out, and what is not imitated."""
    if assumed := completed(settings)[1]:
        listed = ", ".join(f"{key}={AS_SHIPPED[key]:g}" for key in assumed)
        warn(f"{origin}: not every setting is stated, so {listed} is taken from the COMMAND that FLEXPART ships")
    if left_out := not_imitated(settings):
        warn(f"{origin}: the surrogate does not imitate {'; '.join(left_out)}, so its sd may be too small")
    return replace(read_fit(FOR_SETTINGS), rules=rules_of(settings), settings=as_text(settings))
