"""The guided network's parts, against analytic plumes."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.optimize import minimize_scalar

from emuray.io.storage.model_file import load_model
from emuray.methods.blend.inputs import InputBuilder, Window
from emuray.methods.guided import examples
from emuray.methods.guided.inference import denoised
from emuray.methods.guided.inputs import nearby, prepare
from emuray.methods.guided.loss import errors
from emuray.methods.guided.pooling import RINGS, Geometry, _describe
from emuray.methods.nn import rotation
from emuray.training.muon import Muon
from tests import synthetic


def noisy(truth, particles, seed=0):
    visit = 0.25 / particles
    values = visit * np.random.default_rng(seed).poisson(truth.read() / visit)
    return truth.of(truth.grid, truth.receptors, truth.units, values, particles)


def denoised_guides(runs, rows=(6,)):
    return list(denoised(runs, nearby(runs.receptors, np.array(rows), np.arange(len(runs))), load_model()))


@pytest.mark.parametrize("apart", [-0.6, 0.4])
def test_a_neighbour_is_turned_onto_the_guide(apart):
    runs = synthetic.footprints(2, 1, synthetic.grid(48, 48), step=1)
    at = runs.receptors[0]
    values = np.stack([synthetic.plume(runs.grid, at.lat, at.lon, 1 + turn) for turn in (0, apart)])
    runs = runs.of(runs.grid, runs.receptors, runs.units, 1e3 * values, 125)
    inputs = prepare(
        InputBuilder(runs), nearby(runs.receptors, np.array([0]), np.arange(2)), [Window((0, 0), (48, 48))]
    )
    place = Geometry.of(inputs.placement, (48, 48))
    turned = _describe(inputs.maps, torch.full((1, 11), 1 / 11), place)[0][0]
    far = place.radius[0] > 4
    before, after = ((run[1] - run[0])[far].square().sum() for run in (inputs.maps[0], turned))
    assert after < 0.03 * before


def test_sums_over_rings_equal_those_by_matrix_and_leave_out_the_padding():
    maps = torch.rand(2, 3, 16, 24, generator=torch.Generator().manual_seed(0))
    place = Geometry.of(torch.tensor([[3.2, 5.5, 1.1, 0.9, 13, 20], [9, 20, 1, 1, 16, 24]]), (16, 24))
    mass, east, _ = rotation.moments(
        *(x.contiguous().numpy() for x in (maps, place.ring, place.east, place.north)), RINGS
    )
    np.testing.assert_allclose(east, torch.einsum("bkhw,brhw,bhw->bkr", maps, place.rings, place.east), atol=1e-3)
    np.testing.assert_allclose(mass[0].sum(1), maps[0, :, :13, :20].sum((1, 2)), rtol=1e-5)


def test_neighbours_are_the_nearest_other_receptors():
    receptors = synthetic.footprints(30, 1, step=1).receptors
    (slots,) = nearby(receptors, np.array([10]), np.arange(30))
    assert slots[0] == 10 and sorted(slots[1:]) == [5, 6, 7, 8, 9, 11, 12, 13, 14, 15]
    assert nearby(receptors, np.array([0]), np.array([0, 3, 29])).tolist() == [[0, 3, *[-1] * 9]]


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_it_scales_with_its_input(unit):
    runs = noisy(synthetic.footprints(step=1), 125)
    (usual,), (scaled,) = denoised_guides(runs), denoised_guides(replace(runs, store=runs.store * np.float32(unit)))
    for ours, expected in zip(scaled.estimate, usual.estimate, strict=True):
        np.testing.assert_allclose(ours / unit, expected, rtol=1e-3, atol=1e-5 * np.max(expected))


def test_it_fades_to_doing_nothing():
    runs, changes, spreads = noisy(synthetic.footprints(step=1), 125), [], []
    for count in (125, 4e3, 4e5, 4e7):
        ((mean, sd, _), *_) = denoised_guides(replace(runs, counts=np.full(len(runs), count)))[0]
        changes.append(np.abs(mean - runs.read([6])[0]).sum())
        spreads.append(sd.sum())
    assert changes == sorted(changes, reverse=True) and changes[-1] < 3e-4 * changes[0]
    assert spreads[3] == pytest.approx(spreads[2] / 10, rel=0.05)


def test_empty_and_lone_guides():
    runs = noisy(synthetic.footprints(step=1), 125)
    (empty,) = denoised_guides(replace(runs, store=0 * runs.store))
    assert not empty.estimate.mean.any() and np.isfinite(empty.estimate.sd).all() and empty.estimate.sd.max() < 1e-20
    (lone,) = denoised_guides(runs.select(np.array([6])), [0])
    assert lone.estimate.mean.min() >= 0 and lone.estimate.mean.sum() == pytest.approx(runs.read([6]).sum(), rel=0.1)


@pytest.mark.parametrize("kind", range(3))
def test_each_error_is_least_at_the_mean_of_a_noisy_truth(kind):
    truth = torch.tensor(np.random.default_rng(0).poisson(0.3, (300, 8, 8)), dtype=torch.float64)

    def error(level):
        return float(errors(torch.full_like(truth, level), truth, torch.ones_like(truth))[:, kind].sum())

    assert minimize_scalar(error, bounds=(0.01, 1)).x == pytest.approx(float(truth.mean()), rel=1e-3)


def test_a_guide_and_its_truth_never_share_a_run(monkeypatch):
    monkeypatch.setattr(examples, "BACKGROUND", 0)
    base, repeats = synthetic.footprints(20, 2, synthetic.grid(16, 16), step=1), []
    for number, count in enumerate((1000, 250, 125)):  # each run lies in rows of its own
        values = np.ones((40, 16, 16)) * (np.arange(16) % 3 == number)[:, None]
        repeats.append(base.of(base.grid, base.receptors, base.units, values, count))
    for seed in range(12):
        inputs, truth, _ = examples.draw(repeats, 32, np.random.default_rng(seed), True)
        assert truth.any() and inputs.maps[:, 0].any() and not (inputs.maps[:, 0] * truth).any()


def test_muon_steps_as_torchs_does():
    generator = torch.Generator().manual_seed(0)
    ours, theirs = (torch.nn.Parameter(torch.ones(24, 16)) for _ in range(2))
    optimizers = Muon([ours], 0.1), torch.optim.Muon([theirs], weight_decay=0.1, adjust_lr_fn="match_rms_adamw")
    for _ in range(3):
        ours.grad = torch.randn(24, 16, generator=generator)
        theirs.grad = ours.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert (ours - theirs).norm() < 0.05 * (theirs - 1).norm()  # theirs is in bfloat16
