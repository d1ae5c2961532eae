"""The footprints that are made up for those who have none."""

from pathlib import Path

import numpy as np
import pytest

from emuray import ParticleModel
from emuray.config.sections import Simulate
from emuray.core.fluxes.flux import synthetic_flux
from emuray.simulation import by_flexpart, by_surrogate, weather, worlds


def test_there_are_as_many_plumes_as_were_asked_for_and_each_world_has_weather_of_its_own():
    made = worlds.scattered(Simulate(plumes=20_001), seed=0)
    assert sum(len(world.receptors) for world in made) == 20_001
    assert len({world.name for world in made}) == len({world.region.seed for world in made}) == 81
    for world in (*made, worlds.towers(Simulate(), 0)):
        assert world.grid.contains(world.receptors.lat, world.receptors.lon).all()
        hours = (world.receptors.time - world.region.times.values[0]) / np.timedelta64(1, "h")
        assert hours.min() >= 72 and hours.max() + 1 < world.region.times.size


def test_the_invented_wind_is_seeded_and_changes_over_days_and_not_hours():
    first, other = (worlds.towers(Simulate(days=3), seed).region for seed in (0, 1))
    wind = weather.invented_wind(first)
    assert (wind == weather.invented_wind(first)).all() and np.abs(wind - weather.invented_wind(other)).mean() > 2
    assert 2 < np.abs(wind).mean() < 6
    assert np.abs(wind[1:] - wind[:-1]).mean() < 0.3 and np.abs(wind[72:] - wind[:-72]).mean() > 2


@pytest.mark.release
@pytest.mark.skipif(by_flexpart.lacking() is not None, reason=str(by_flexpart.lacking()))
def test_flexpart_and_the_surrogate_make_like_footprints_of_one_world():
    world = worlds.scattered(Simulate(plumes=32, hours_back=12), seed=0)[0]
    theirs, ours = (maker.footprints(world, 12) for maker in (by_flexpart, by_surrogate))
    # The surrogate's weather is coarser, and has no coast.
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.2)
    assert np.square(np.sqrt(ours) - np.sqrt(theirs)).sum() < 0.15 * theirs.sum()


@pytest.mark.release
@pytest.mark.skipif(by_flexpart.lacking() is not None, reason=str(by_flexpart.lacking()))
def test_on_the_same_weather_mole_fractions_are_within_3_per_cent_of_flexparts():
    from emuray.simulation import grib

    world = worlds.scattered(Simulate(plumes=160, hours_back=36), seed=0)[0]
    grib.write(world.region, grib.flat_hours(world.region), weather := Path("weather").resolve())
    theirs = by_flexpart.on_weather(world, weather, 36, 6000)
    at = {name: getattr(world.receptors, name) for name in ("time", "lat", "lon", "height")}
    ours = ParticleModel(weather, grid=world.grid, hours_back=36).footprints(at).footprint.values
    flux = synthetic_flux(world.grid.shape)
    assert np.sqrt(np.mean(np.tensordot(ours - theirs, flux) ** 2)) < 0.03 * np.tensordot(theirs, flux).mean()
    assert np.square(ours - theirs).sum() < 0.005 * np.square(theirs).sum()
