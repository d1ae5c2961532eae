"""The benchmarks' scorer."""

import json
import subprocess

import numpy as np
import pytest

from benchmarks import sources
from benchmarks.scoring import score
from tests import synthetic


def test_linear_interpolation_scores_as_its_own_baseline(known):
    found = score("known.nc", keep_every=3, method="linear")
    assert found["hidden"] == 16
    np.testing.assert_allclose([found[f"{name}_ratio"] for name in ("mse", "root_mse", "mole_rmse")], 1, rtol=0.01)
    assert score("known.nc", keep_every=3, method="nearest")["mse_ratio"] > 1.2


def test_absent_data_say_how_to_get_them(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("EMURAY_DATA", str(tmp_path))
    assert sources.series("plains") is None and "python -m lab 'series/*'" in capsys.readouterr().err
    (tmp_path / "series").mkdir()
    synthetic.series().to_netcdf("series/plains.nc")
    assert sources.series("plains") == tmp_path / "series/plains.nc"


@pytest.mark.long
def test_it_agrees_with_an_independent_scorer(shared):
    path = shared / "series/name_weybourne.nc"
    line = [shared.parent / "bin/score", path, "--keep-every=4", "--", "--method=nearest", "--members=8"]
    theirs = json.loads(subprocess.check_output([*line, "--local", "--no-track"]))
    ours = score(path, 4, method="nearest", members=8)
    assert ours == pytest.approx({name: theirs[name] for name in ours}, abs=1e-3)
