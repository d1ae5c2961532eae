import numpy as np
import pytest
import torch

from emuray.core.measurements.neighbours import ReceptorIndex
from emuray.core.measurements.receptors import Receptors
from emuray.methods.blend.near_field import NearField, geometry, window_cells
from emuray.methods.blend.rings import SECTORS, Rings, rings_to_cover
from emuray.methods.interpolation.kriging import kriging_weights
from tests.synthetic import HOUR, START, grid, plume

ON, PLACE = grid(48, 48), (52.05, 0.1)
AT = ON.place(*PLACE)


@pytest.mark.parametrize("bearing", np.radians(np.arange(10, 360, 50)))
def test_a_shift_on_rings_is_a_rotation(bearing):
    rings = Rings(AT, rings_to_cover(AT))
    field, _ = rings.to_rings(plume(ON, *PLACE, bearing))
    # Where the plume lies within the receptor's own cells cannot be known from their means.
    for sectors, limit in ((0, 0.005), (11, 0.12)):
        wanted = plume(ON, *PLACE, bearing + 2 * np.pi * sectors / SECTORS)
        found = rings.to_grid(np.roll(field, sectors, 1))
        assert np.square(found - wanted).sum() < limit * np.square(wanted).sum()
        assert found.sum() == pytest.approx(wanted.sum(), rel=0.06)


def test_training_and_emulation_lower_rings_alike():
    rings = Rings(AT, rings_to_cover(AT))
    field, _ = rings.to_rings(plume(ON, *PLACE, 1.0))
    window = NearField(4).to_grid(torch.tensor(field)[None, None], torch.tensor(geometry(AT))[None])
    inside, cells = window_cells(AT)
    np.testing.assert_allclose(window.flatten()[inside], rings.to_grid(field).ravel()[cells], atol=1e-4)


def test_kriging_weights_sum_to_one_and_follow_curvature():
    known = Receptors.of(START + HOUR * np.array([0, 2, 4, 6]), 52, 0)
    neighbours = ReceptorIndex(known).neighbours(Receptors.of(START + 3 * HOUR, 52, 0), 6)
    (weights,) = kriging_weights(neighbours)
    assert weights.sum() == pytest.approx(1)
    assert abs(weights @ neighbours.hours[0] ** 2) < 0.6 * (neighbours.weight[0] @ neighbours.hours[0] ** 2)
