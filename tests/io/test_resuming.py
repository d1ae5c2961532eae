import numpy as np
import pytest

from emuray import InputError
from emuray.core.maps.prediction import Prediction
from emuray.core.work.executor import InProcess
from emuray.io.storage.resuming import Resuming
from emuray.runtime.workspace import workspace


def scaled(calls, item) -> Prediction:
    calls.append(item)
    return Prediction(np.full((1, 2, 2), item), mole_fraction=np.array([item / 2]))


def test_only_unfinished_work_is_done_and_each_stage_gets_its_own_results(tmp_path):
    first, calls = Resuming(InProcess(), tmp_path), []
    list(first.map(scaled, calls, [1, 2], ""))
    next(first.map(scaled, calls, [3, 4, 5], ""))

    second, calls = Resuming(InProcess(), tmp_path), []
    found = [result for items in ([1, 2], [3, 4, 5]) for result in second.map(scaled, calls, items, "")]
    assert calls == [4, 5] and second.counts["recalled"] == 3
    assert Prediction.concat(found).mole_fraction.tolist() == [0.5, 1, 1.5, 2, 2.5] and found[0].footprint_sd is None


@pytest.mark.parametrize("change", ["", "--seed 1", "--method nearest", "values"])
def test_a_command_resumes_only_if_nothing_has_changed(cli, known, monkeypatch, change):
    def fail(path, header, packs):
        next(packs)
        raise OSError("the disk went away")

    line = "emulate known.nc --every 1h --method linear -o out.nc"
    with monkeypatch.context() as patched:
        patched.setattr("emuray.io.footprints.writers.layout.write", fail)
        assert cli(line).code == 1
    if change == "values":
        known.footprint[0, 0, 0] = 1
        known.to_netcdf("known.nc")
    done = cli(f"{line} {change.removesuffix('values')}")
    assert done.code == 0 and ("Resuming after" in done.err) == (not change)


def test_two_commands_cannot_write_one_output(tmp_path):
    with workspace(tmp_path / "out.nc", None), pytest.raises(InputError, match="another emuray is writing"):
        workspace(tmp_path / "out.nc", None).__enter__()


def keeping(calls: "NotImported", item) -> None:  # noqa: F821
    calls.append(item)


def test_work_that_keeps_its_own_results_is_always_given_its_items(tmp_path):
    calls = []
    for _ in range(2):
        assert list(Resuming(InProcess(), tmp_path).map(keeping, calls, [1, 2], "")) == [None, None]
    assert calls == [1, 2, 1, 2] and not list(tmp_path.glob("*.npz"))
