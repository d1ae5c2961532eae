"""`python -m lab.corrector` makes the cases that are missing, trains on Ray, and prints the errors on unseen worlds."""

from functools import partial

from emuray.io.text.config_file import load_config
from emuray.runtime.scheduling import train_all
from emuray.runtime.session import session
from emuray.runtime.workers import one_thread
from emuray.training.jobs import Job
from emuray.training.loop import Schedule
from lab.__main__ import HERE, worlds
from lab.corrector.cases import VARIANTS, make_cases
from lab.corrector.network import Cases, Corrector, CorrectorTask, error_ratio

TRAINING = [
    *(f"training/{name}" for name in ("korea", "california", "carolina", "texas", "yenisei")),
    *(f"imitated/{name}" for name in ("danube", "huon", "lena")),
    *(f"stilt/{name}" for name in ("tasman", "bengal")),
]
UNSEEN = ["training/poland", "training/highveld", "training/italy", "imitated/ebro", "stilt/labrador", "stilt/tarim"]
FOLDER = HERE / "data/corrector"
EPOCHS = 12
STEPS = 200

if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    files = {name: [FOLDER / f"{name.partition('/')[2]}.{one}.npz" for one in VARIANTS] for name in TRAINING + UNSEEN}
    for name in (name for name, paths in files.items() if not paths[-1].exists()):
        with one_thread():
            make_cases(worlds([name], HERE / "winds", HERE / "data")[0], FOLDER)
    task = partial(CorrectorTask, [path for name in TRAINING for path in files[name]], STEPS)
    job = Job("corrector", task, Schedule(EPOCHS, 3e-3), 0, FOLDER)
    with session(load_config(None, {"tracking.track": False, "compute.cpus": 1}), "train", "lab.corrector") as opened:
        train_all([job], opened)
    network = Corrector()
    network.load_state_dict(job.weights())
    print(f"training worlds: {job.history()[-1]['train_ratio']:.2f} of the surrogate's squared error")
    for path in (path for name in UNSEEN for path in files[name]):
        print(f"{path.stem}: {error_ratio(network, Cases.read(path)):.2f}")
