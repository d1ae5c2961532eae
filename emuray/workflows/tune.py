"""`emuray tune`: Optuna proposes settings, and successive halving stops the poor ones early."""

from emuray.config.commands import JOB_SECTIONS, deciding_results
from emuray.config.sections import Config
from emuray.core.geometry.grid import Grid
from emuray.core.measurements.holdout import thin
from emuray.core.work.fingerprint import fingerprint
from emuray.errors import InputError
from emuray.io.footprints.loading import Loaded, load, plan_reading
from emuray.io.footprints.readers.finding import expand
from emuray.io.footprints.readers.registry import open_source
from emuray.io.storage.atomic import write_text
from emuray.io.storage.file_errors import naming_the_file
from emuray.io.storage.finding import Input
from emuray.io.storage.urls import AnyPath
from emuray.io.text.config_file import dump_config
from emuray.results import Tuning
from emuray.runtime.ray import cluster
from emuray.runtime.session import Session
from emuray.runtime.trials import TrialLog, search_here, settings_in_words
from emuray.training.data.series import blend_splits, spool
from emuray.training.data.shards import files_digest
from emuray.training.data.split import split
from emuray.training.data.store import ingest
from emuray.training.search import RUNGS, Search
from emuray.training.space import Sampler, check_search, trial_count, tunes_blend
from emuray.workflows.steps.recording import in_short
from emuray.workflows.steps.safeguard import Safeguard
from emuray.workflows.steps.supplying import supply, wanting_series
from emuray.workflows.steps.training_files import check_hold_out, training_files


def tune(session: Session, output: AnyPath) -> Tuning:
    """Write the winning configuration, and return every trial."""
    check_search(session.config)
    supply(session, [key for key in wanting_series(session.config) if key == "tune.series"])
    config = session.config
    settings = session.config.tune
    blend = tunes_blend(config)
    files = training_files(
        config.train.blend.files if blend and config.train.blend.files else config.train.files, config
    )
    files = [file.resolve() for file in files]  # Ray Tune gives each trial another working folder
    Safeguard(session, *JOB_SECTIONS).check({"the configuration": output})
    check_hold_out(files, config)
    with session.workspace(output) as space:
        loaded = _series(config, space.input) if settings.objective == "emulation" else []
        store = splits = None
        if blend:
            splits = blend_splits(spool(files, config.reading, space.input / "series", session), config.train)
        else:
            store = ingest(files, config.reading, config.train, session.stores, session)
            split(store, config.train, config.seed)  # A set too small is refused once, here.
        digest = store.digest if store else files_digest(files)[:16]
        session.run.params({"data_hash": digest})
        session.run.dataset(files, digest, "training")
        session.run.about(f"{', '.join(settings.space)} on {in_short(files)}")
        earlier = session.model(config.train.blend.start_from) if blend and config.train.blend.start_from else None
        key = digest, [one.digest for one in loaded], deciding_results(config, "train", "tune")
        folder = space.saved(fingerprint(*key, earlier and earlier.hash))
        search = Search(config, files, store, splits, session.stores, folder, [x.footprints for x in loaded], earlier)
        if begun := search.begun():
            session.say(f"Resuming after {len(begun)} trials were begun")
        sampler = Sampler(settings, config.seed, begun)
        resources = session.start()
        with session.progress.stage("Tuning", trial_count(settings)) as advance:
            trial_log = TrialLog(session.run, advance, search)
            trial_log.offer_comparison()
            if config.compute.local:
                cluster.quieten(config.compute.verbose)
                search_here(search, sampler, trial_log)
            else:
                from emuray.runtime.ray.tune import search_on_ray  # Ray must not be imported before it is set up

                cluster.quieten(config.compute.verbose)
                search_on_ray(search, sampler, trial_log, resources.cpus)
    trials = list(trial_log.trials.values())
    complete = [trial for trial in trials if trial["rung"] == RUNGS]
    if not complete:
        raise InputError("no trial finished: every one diverged; lower the learning rate")
    best = min(complete, key=lambda trial: trial["objective"] or 0)
    winner = search.configured(best["values"])
    kept = Config.model_validate(winner.model_dump(include={"seed", "reading", "train"}, exclude_unset=True))
    write_text(output, dump_config(kept, only_set=True))
    session.run.params({"best": best["values"]})
    session.run.metrics({"best_objective": best["objective"]})
    session.run.describe(
        "tune",
        f"The best of {len(trials)} trials had {settings_in_words(best['values'])}. Its objective, "
        f"{settings.objective}, was {best['objective']:.3g}.",
    )
    session.run.table([{**trial} for trial in trials], "trials")
    session.wrote("best configuration", output)
    return {"objective": settings.objective, "best": best, "trials": trials}


def _series(config: Config, folder: AnyPath) -> list[Loaded]:
    """The footprints of `tune.series`, as one set for each grid."""
    groups: list[tuple[Grid, list[Input]]] = []
    for item in expand(config.tune.series, config.reading.nest):
        with naming_the_file(item), open_source(item, config.reading) as source:
            alike = [items for grid, items in groups if grid.matches(source.grid)]
            if not alike:
                groups.append((source.grid, [item]))
            for items in alike[:1]:
                items.append(item)
    found = [load(plan_reading(items), config.reading, folder / str(n)) for n, (_, items) in enumerate(groups)]
    for series, (_, items) in zip(found, groups, strict=True):
        if not thin(series.footprints.receptors, 2).hidden.size:
            raise InputError(f"{items[0]}: tune.series holds no series: it needs at least 3 footprints at one place")
    return found
