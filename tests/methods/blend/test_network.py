"""What the network's two stages do to plumes whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import emuray
from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.receptors import Receptors
from emuray.methods.blend import context as ctx
from emuray.methods.blend import examples, loss
from emuray.methods.blend.carrying import Carried
from emuray.methods.blend.inputs import InputBuilder, Window
from emuray.methods.blend.network import BlendNetwork
from emuray.methods.blend.registration import register
from emuray.methods.blend.rings import Rings
from tests import synthetic
from tests.synthetic import HOUR, START

ON, PLACE = synthetic.grid(64, 64), (52.05, 0.1)


def errors(maps):
    """Of `blend` and `linear` for the middle of five two-hourly maps, from the others an hour and three hours away."""
    series = synthetic.dataset(
        ON, Receptors.of(START + HOUR * np.array([0, 2, 3, 4, 6]), *PLACE, 50, "A"), np.float32(maps)
    )
    found = (
        emuray.emulate(series.drop_isel(receptor=2), series.isel(receptor=[2]), method=name)
        for name in ("blend", "linear")
    )
    return [np.square(np.sqrt(one.footprint[0].values) - np.sqrt(maps[2])) for one in found]


def test_a_veering_plume_is_turned_and_not_doubled():
    ours, linear = errors([synthetic.plume(ON, *PLACE, 1 + 0.35 * hours) for hours in (-3, -1, 0, 1, 3)])
    near = np.hypot(*np.meshgrid(*ON.place(*PLACE).offsets(), indexing="ij")) < 5
    assert ours[near].sum() < 0.3 * linear[near].sum()


def test_a_distant_patch_is_carried_along():
    rows, cols = np.indices(ON.shape)
    patches = [0.01 * np.exp(-((rows - 32) ** 2 + (cols - 50 - 2 * hours) ** 2) / 12) for hours in (-3, -1, 0, 1, 3)]
    ours, linear = errors([synthetic.plume(ON, *PLACE, np.pi) + patch for patch in patches])
    assert ours[:, 40:].sum() < 0.5 * linear[:, 40:].sum()


def test_registration_finds_each_images_offset_from_their_weighted_mean():
    rows, cols = torch.meshgrid(torch.arange(32.0), torch.arange(32.0), indexing="ij")
    offsets = torch.tensor([[-1.0, 0.5], [3.0, -1.5]])  # east and north; their mean under the weights is 0
    images = torch.stack([2 * torch.exp(-((cols - 16 - x) ** 2 + (rows - 16 - y) ** 2) / 18) for x, y in offsets])
    flow = register(images[None], torch.tensor([[0.75, 0.25]]))
    torch.testing.assert_close(flow[0, :, :, 16, 16], offsets, atol=0.3, rtol=0)


def test_an_untrained_network_is_close_to_its_neighbours_and_ignores_padding():
    known = synthetic.footprints(5, 1, synthetic.grid(20, 20), step=0.2)
    target = replace(known.receptors[[2]], time=known.receptors.time[[2]] + np.timedelta64(360, "s"))
    neighbours, network = ReceptorIndex(known.receptors).neighbours(target), BlendNetwork(8, 1, 4, 8)
    with torch.no_grad():
        tight, wide = (
            network(InputBuilder(known).inputs(target, neighbours, 35, [Window((0, 0), (size, size))])).mean[0]
            for size in (32, 64)
        )
    assert not tight[20:].any() and float(tight.sum()) == pytest.approx(known.read([2, 3]).sum() / 2, rel=0.1)
    torch.testing.assert_close(tight, wide[:32, :32], atol=0.01 * float(tight.max()), rtol=0)


@pytest.mark.parametrize("seed", range(12))
def test_augmented_examples_keep_rings_maps_and_truth_in_register(seed):
    steady = synthetic.footprints(40, 1, synthetic.grid(70, 80), step=1)
    steady.store[:] = steady.store[0]
    inputs, truth = examples.draw(steady, np.random.default_rng(seed))
    row, col, dy, dx, rows, cols = inputs.placement[0].tolist()
    at = replace(ON.place(*PLACE), shape=(int(rows), int(cols)), row=row, col=col, dy=dy, dx=dx)
    wanted = truth[0, : int(rows), : int(cols)].numpy()
    for found in (
        Rings(at, examples.RINGS).to_grid(inputs.rings[0, 0].numpy()),
        inputs.maps[0, 0, : int(rows), : int(cols)].numpy(),
    ):
        assert np.square(found - wanted).sum() < 0.02 * np.square(wanted).sum()


def test_the_score_of_the_sd_is_least_at_the_true_sd():
    generator, mean = torch.Generator().manual_seed(0), torch.ones(400, 8, 8)
    truth = mean + 0.3 * torch.randn(mean.shape, generator=generator)

    def score(cell, total):
        return loss._spread_scores(
            Carried(mean, cell * mean, torch.full((400,), total)), truth, torch.ones(400, 3)
        ).mean()

    assert score(0.3, 2.4) < min(score(0.25, 2.4), score(0.36, 2.4), score(0.3, 2.0), score(0.3, 2.9))


def test_working_on_a_window_about_the_plumes_changes_little(monkeypatch):
    wide = synthetic.series(7, 1, synthetic.grid(150, 170))
    wide.footprint.values[wide.footprint.values < 1e-3] = 0
    known, target = wide.isel(receptor=[0, 2, 4, 6]), wide.isel(receptor=[3])
    on_window = emuray.emulate(known, target, method="blend").footprint.values
    monkeypatch.setattr(InputBuilder, "window", lambda *_: Window((0, 0), (160, 176)))
    whole = emuray.emulate(known, target, method="blend").footprint.values
    assert not on_window[:, :20].any() and np.square(on_window - whole).sum() < 0.005 * np.square(whole).sum()


def test_neighbours_that_leave_the_grid_when_moved_give_a_finite_answer():
    on = synthetic.grid(16, 16)
    values = np.zeros((2, 16, 16), np.float32)
    values[:, 8, 2:4] = 1
    known = synthetic.dataset(on, Receptors.of(START + HOUR * np.arange(2), 52, on.lon[14]), values)
    found = emuray.emulate(known, {"time": [START], "lat": [52], "lon": [on.lon[1]]}, method="blend")
    assert np.isfinite(found.footprint + found.footprint_sd).all()


def test_the_sun_is_that_of_the_middle_of_the_release():
    known = synthetic.footprints(5, 1)

    def context(hours, start):
        target = replace(
            known.receptors[[2]], time=np.array([START + start * HOUR]), duration=np.array([3600.0 * hours])
        )
        neighbours = ReceptorIndex(known.receptors).neighbours(target)
        return InputBuilder(known).inputs(target, neighbours, 35, [Window((0, 0), (32, 48))]).context[0, 0, ctx.SUN + 1]

    assert context(6, 5) == context(2, 7) > context(2, 5) + 0.1
