"""What `--like` names: a fit, or FLEXPART's or STILT's own settings. A file is known by its contents."""

from dataclasses import replace

from emuray.core.maps.flexpart_settings import Settings, as_text
from emuray.errors import InputError, warn
from emuray.fits.saved import FOR_SETTINGS, SHIPPED, fit_path, read_fit
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import size_of
from emuray.io.storage.fit_file import MOST_BYTES
from emuray.io.storage.urls import AnyPath, as_path
from emuray.io.text import flexpart_options, stilt_options
from emuray.io.text.decoding import read_text
from emuray.methods.surrogate.carried import Carried
from emuray.transport import stilt_rules
from emuray.transport.flexpart_rules import AS_SHIPPED, completed, not_imitated, rules_of


def read_like(like: str) -> Carried:
    """From a shipped fit's name, a file from --save-fit, a model's file of settings, or a folder that has one."""
    model = "" if like.lower() in SHIPPED else whose_settings(like)
    if not model:
        return read_fit(like)
    path = as_path(like)
    options = flexpart_options.read_options(path) if model == "flexpart" else stilt_options.read_options(path)
    with naming_the_file(path):
        fit = fit_for(options.settings, str(path)) if model == "flexpart" else _stilts_fit(options.settings, str(path))
        rules = fit.rules.changed(layer_m=options.layer_m or fit.rules.counting.layer_m)
    return replace(fit, rules=rules, grid=options.grid, stated_hours=options.hours_back)


def files_of_like(like: str | None) -> list[AnyPath]:
    """Those that are read in a folder that it names."""
    if like is None or like.lower() in SHIPPED or not (folder := as_path(like)).is_dir():
        return []
    return [*flexpart_options.option_files(folder).values(), *stilt_options.option_files(folder).values()]


def whose_settings(like: str) -> str:
    """The model whose settings a folder or a file holds, or "" for any other file. A path to nothing is refused."""
    if (folder := as_path(like)).is_dir():
        if "COMMAND" in flexpart_options.option_files(folder):
            return "flexpart"
        if stilt_options.option_files(folder):
            return "stilt"
        raise InputError(f"{like}: it holds no COMMAND, as FLEXPART's options folder does, nor STILT's settings")
    path = fit_path(like)
    with naming_the_file(path):
        is_small = size_of(path) <= MOST_BYTES
    text = read_text(path) if is_small else ""
    return "flexpart" if flexpart_options.is_command(text) else "stilt" if stilt_options.is_stilts(text) else ""


def fit_for(settings: Settings, origin: str) -> Carried:
    """The shipped fit with the rules of FLEXPART's settings. It warns of what they lack, and what is not imitated."""
    if assumed := completed(settings)[1]:
        listed = ", ".join(f"{key}={AS_SHIPPED[key]:g}" for key in assumed)
        warn(f"{origin}: not every setting is stated, so {listed} is taken from the COMMAND that FLEXPART ships")
    if left_out := not_imitated(settings):
        warn(f"{origin}: the surrogate does not imitate {'; '.join(left_out)}, so its sd may be too small")
    return replace(read_fit(FOR_SETTINGS), rules=rules_of(settings), settings=as_text(settings))


def _stilts_fit(settings: dict[str, float], origin: str) -> Carried:
    """The same for STILT's."""
    if left_out := stilt_rules.not_imitated(settings):
        warn(
            f"{origin}: the surrogate does not imitate {'; '.join(left_out)}, so its sd may be too small. "
            "With about 20 runs and without --like, it also tries a scheme that can stand for any model"
        )
    return replace(read_fit("stilt"), rules=stilt_rules.rules_of(settings), settings=stilt_rules.as_text(settings))
