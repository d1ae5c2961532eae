"""From the fields that some files have at one time to a `MetState`, with what they lack derived."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emuray.core.atmosphere.met import DRY_AIR, GRAVITY, HEAT_CAPACITY, MetState, Needs, gradient
from emuray.core.atmosphere.vertical import on_heights
from emuray.core.geometry.grid import Array, Grid
from emuray.errors import InputError
from emuray.io.met.fields import Field
from emuray.io.met.levels import Levels
from emuray.transport.physics import atmosphere as air
from emuray.transport.physics import surface_layer
from emuray.transport.physics.boundary_layer import boundary_layer
from emuray.transport.physics.hysplit import level_heights

CLEARANCE = 0.0025  # A level counts as under the ground until its pressure is this share lower, which is 20 m.
MOST_MISSING = 0.1  # Levels with a pressure this share under the ground's must have values.
MIXED_M = 300.0  # Below the lowest level, the air is taken as well mixed for up to this depth.
PROFILE_M = 50.0  # The profile method takes the first level above this height.
MOST_ROUNDING = 0.003  # Packing may change a pressure by this share.
EXACT_DEPTH = 0.05  # Over this much of σ, the levels' pressures pass from their coordinate's to the files' own.
FADING_M = 500.0  # A vertical wind through the ground is taken off over this depth.


@dataclass(frozen=True, eq=False)
class Assembly:
    """The arrays of its properties are (lat, lon) at the ground, and (level, lat, lon) aloft.

    Attributes:
        fields: In their own units, on the `nodes` and the `levels`. Winds are eastward and northward.
        levels: Those of the wind.
        nodes: The grid.
        sun: (lat, lon) the sine of its elevation.
        needs: What the state is to have.
        summed_wind: |u| + |v| along the files' own axes in m/s, if they have an exchange coefficient.
    """

    fields: dict[Field, Array]
    levels: Levels
    nodes: Grid
    sun: Array
    needs: Needs
    summed_wind: Array | None = None

    def state(self) -> MetState:
        """The atmosphere."""
        state = self._from_lowest_level(self.on_own_levels) if self._starts_aloft else self.on_own_levels
        return state if self.levels.follow_terrain else _on_heights(state, self.levels.heights(self.needs.top_pressure))

    def check_gaps(self, field: Field) -> None:
        """A field on levels may lack values under the ground and just above it, but nowhere else."""
        is_missing = np.isnan(self.fields[field])
        if not is_missing.any():
            return
        share = self._pressure / self._ground_pressure
        is_aloft = share < 1 - CLEARANCE
        is_empty = is_missing.all((1, 2)) & (is_aloft.mean((1, 2)) > 0.5)
        is_hole = is_missing & is_aloft & np.logical_or.accumulate(~is_missing & is_aloft)
        is_wrong = is_empty | (is_hole | (is_missing & (share < 1 - MOST_MISSING))).any((1, 2))
        if is_wrong.any():
            level = self.levels.name_of(int(is_wrong.argmax()))
            raise InputError(f"it has missing values above the ground, in its {field.words} on {level}")

    @cached_property
    def on_own_levels(self) -> MetState:
        """The atmosphere on the files' levels, of which any that are under the ground lie on it."""
        screen = air.virtual(self._ground_temperature, self._ground_humidity)
        temperature = self._with_ground(screen, air.virtual(self._temperature, self._humidity))
        pressure = self._with_ground(self._ground_pressure, self._pressure)
        if self._stated_height is None:
            height = air.hypsometric_heights(pressure, temperature)
        else:
            height = self._with_ground(np.zeros_like(pressure[0]), self._stated_height)
        east, north = map(self._with_ground, self._ground_wind(height), (self.fields[Field.U], self.fields[Field.V]))
        if not np.isfinite(height + east + north + temperature).all() or (np.diff(height, axis=0) < 0).any():
            raise InputError("it has missing values above the ground, or levels whose pressure rises with height")
        nothing = np.zeros_like(height[0])
        state = MetState(height, east, north, None, pressure, temperature, nothing, nothing)
        state = replace(state, heat_flux=self._heat_flux(state), rising=self._rising(state))
        state = replace(
            state,
            up_wind=self._up_wind(state),
            hysplit_stress=self._hysplit_stress(state),
            has_ground_wind=Field.U10 in self.fields,
            stress=self._stress(state),
            mixing_height=self.fields.get(Field.MIXING_HEIGHT, self.fields.get(Field.NCEP_MIXING_HEIGHT)),
            is_nceps=Field.NCEP_MIXING_HEIGHT in self.fields,
            has_temperature=self._has_temperature,
        )
        if state.mixing_height is not None and (is_missing := np.isnan(state.mixing_height)).any():
            derived = boundary_layer(state).mixing_height
            state = replace(state, mixing_height=np.where(is_missing, derived, state.mixing_height))
        return self._with_asked_for(state)

    def _with_asked_for(self, state: MetState) -> MetState:
        """With those of its optional fields that the `needs` name."""
        if "humidity" in self.needs.fields:
            state = replace(state, humidity=self._with_ground(self._ground_humidity, self._humidity))
        if "orography" in self.needs.fields:
            state = replace(state, orography=self._orography)
        if Field.OROGRAPHY_SD in self.fields:
            state = replace(state, orography_sd=np.nan_to_num(self.fields[Field.OROGRAPHY_SD]))
        return state

    @property
    def _starts_aloft(self) -> bool:
        """Whether the lowest level above the ground is to stand for the ground. See `Needs.as_flexpart`."""
        is_isobaric = self.levels.kind == "pressure" and not self.levels.follow_terrain
        return self.needs.as_flexpart and is_isobaric and Field.NCEP_MIXING_HEIGHT in self.fields

    def _from_lowest_level(self, state: MetState) -> MetState:
        """With that level on the ground, as single steps of FLEXPART's particles show it to be on GFS's weather.

        The levels' heights then jump by up to their spacing from node to node, and air gains height by following them.
        At the ground it has the file's own rise, even on a slope.
        """
        is_under = np.arange(len(state.height))[:, None, None] <= self._lowest

        def lowered(values: Array) -> Array:
            return np.where(is_under, _at(values, self._lowest + 1), values)

        pressure = lowered(state.pressure)
        temperature = lowered(state.virtual_temperature)
        east = lowered(state.east_wind)
        north = lowered(state.north_wind)
        height = air.hypsometric_heights(pressure, temperature)
        eastward, northward = gradient(height, self.nodes)
        following = np.where(height > 0, east * eastward + north * northward, np.float32(0))
        return replace(
            state,
            height=height,
            east_wind=east,
            north_wind=north,
            up_wind=None if state.rising is None else lowered(state.rising) + following,
            pressure=pressure,
            virtual_temperature=temperature,
            humidity=None if state.humidity is None else lowered(state.humidity),
        )

    @property
    def _coefficients(self) -> tuple[Array, Array]:
        """The levels' a and b, each (level, 1, 1)."""
        return self.levels.a[:, None, None].astype(np.float32), self.levels.b[:, None, None].astype(np.float32)

    @property
    def _has_temperature(self) -> bool:
        """Whether the files have one aloft."""
        return Field.TEMPERATURE in self.fields or Field.THETA in self.fields

    @cached_property
    def _ground_pressure(self) -> Array:
        """The files' own; or else that of the levels, carried to the orography; or else the standard one there."""
        if Field.SURFACE_PRESSURE in self.fields:
            return self.fields[Field.SURFACE_PRESSURE]
        orography = self.fields[Field.OROGRAPHY]
        a, b = self._coefficients
        if self.levels.kind == "pressure" and Field.ALTITUDE in self.fields:
            altitude, pressure = np.broadcast_arrays(self.fields[Field.ALTITUDE], a)
        elif self.levels.kind == "height" and Field.PRESSURE in self.fields:
            altitude, pressure = a + b * orography, self.fields[Field.PRESSURE]
        else:
            return air.standard_pressure(orography)
        nearest = np.nan_to_num(np.abs(altitude - orography), nan=np.inf).argmin(0)
        scale_height = DRY_AIR * air.standard_temperature(_at(pressure, nearest)) / GRAVITY
        return _at(pressure, nearest) * np.exp((_at(altitude, nearest) - orography) / scale_height)

    @cached_property
    def _stated_height(self) -> Array | None:
        """That above the ground, where the levels give it. Otherwise it follows from the pressure."""
        if self.levels.kind != "height" or (Field.PRESSURE in self.fields and Field.OROGRAPHY not in self.fields):
            return None
        a, b = self._coefficients
        return a + (b - 1) * self._orography

    @property
    def _orography(self) -> Array:
        """The files' own, or else the height at which the standard atmosphere has the ground's pressure."""
        return self.fields.get(Field.OROGRAPHY, air.standard_height(self._ground_pressure))

    @cached_property
    def _pressure(self) -> Array:
        """That of the levels."""
        if Field.PRESSURE in self.fields:
            pressure = self.fields[Field.PRESSURE]
            if self.levels.kind == "pressure" and self.levels.follow_terrain:
                # Packing rounds a pressure by as much as the lowest levels are apart, but their coordinate is exact.
                a, b = self._coefficients
                nominal = a + b * self._ground_pressure
                pressure = nominal + np.minimum((1 - b) / EXACT_DEPTH, 1) * (pressure - nominal)
            return _falling(pressure, self._ground_pressure) if self.levels.follow_terrain else pressure
        if self._stated_height is None:
            a, b = self._coefficients
            return a + b * self._ground_pressure
        standard = air.standard_temperature(self._ground_pressure) - air.LAPSE_RATE * self._stated_height
        temperature = self.fields.get(Field.TEMPERATURE, standard)
        temperature = np.where(np.isnan(temperature), standard, temperature)
        return air.hydrostatic_pressures(self._ground_pressure, self._stated_height.clip(0), temperature)

    @cached_property
    def _lowest(self) -> Array:
        """(lat, lon) the number of the first level above the ground."""
        if self.levels.follow_terrain:
            return np.zeros(self.nodes.shape, np.intp)
        clearance = 0 if self._starts_aloft else CLEARANCE
        is_aloft = self._pressure < (1 - clearance) * self._ground_pressure
        # Some archives leave out the values under their own ground, which spreads a little way with interpolation.
        is_missing = np.isnan(self.fields[Field.U] + self.fields[Field.V] + self._temperature)
        is_aloft &= ~is_missing | (self._pressure < (1 - MOST_MISSING) * self._ground_pressure)
        if not is_aloft[-1].all():
            raise InputError(f"its {self.levels} do not all reach above the ground")
        return len(is_aloft) - is_aloft[::-1].cumprod(0).sum(0)

    def _with_ground(self, ground: Array, aloft: Array) -> Array:
        """A field with the ground as level 0. Levels that are under the ground get its value too."""
        if not self.levels.follow_terrain:
            aloft = np.where(np.arange(len(aloft))[:, None, None] < self._lowest, ground, aloft)
        return np.concatenate([ground[None], aloft], dtype=np.float32)

    @cached_property
    def _temperature(self) -> Array:
        """That of the levels."""
        if Field.TEMPERATURE in self.fields:
            return self.fields[Field.TEMPERATURE]
        if Field.THETA in self.fields:
            return self.fields[Field.THETA] * (self._pressure / 1e5) ** air.KAPPA
        standard_ground = air.standard_temperature(self._ground_pressure)
        return air.standard_temperature(self._pressure) + (self.fields.get(Field.T2, standard_ground) - standard_ground)

    @cached_property
    def _humidity(self) -> Array:
        """The specific humidity of the levels."""
        if Field.RELATIVE_HUMIDITY in self.fields:
            return self.fields[Field.RELATIVE_HUMIDITY] * air.saturation_humidity(self._temperature, self._pressure)
        return self.fields.get(Field.HUMIDITY, np.zeros_like(self._temperature))

    @cached_property
    def _ground_temperature(self) -> Array:
        """That at 2 m."""
        if (temperature := self.fields.get(Field.T2)) is None:
            lowest = _at(self._temperature, self._lowest)
            depth = DRY_AIR / GRAVITY * lowest * np.log(self._ground_pressure / _at(self._pressure, self._lowest))
            mixed = np.minimum(depth, MIXED_M)
            temperature = lowest + GRAVITY / HEAT_CAPACITY * mixed + air.LAPSE_RATE * (depth - mixed)
        return temperature

    @cached_property
    def _ground_humidity(self) -> Array:
        """The specific humidity at 2 m."""
        # Moist air at the ground under dry air aloft would seem buoyant.
        if not self._humidity.any():
            return np.zeros_like(self._ground_pressure)
        if Field.DEW_POINT in self.fields:
            return air.saturation_humidity(self.fields[Field.DEW_POINT], self._ground_pressure)
        if Field.RELATIVE_HUMIDITY2 in self.fields:
            saturated = air.saturation_humidity(self._ground_temperature, self._ground_pressure)
            return self.fields[Field.RELATIVE_HUMIDITY2] * saturated
        return self.fields.get(Field.HUMIDITY2, _at(self._humidity, self._lowest))

    def _ground_wind(self, height: Array) -> tuple[Array, Array]:
        """The eastward and northward winds at 10 m. The `height` has the ground as level 0."""
        if Field.U10 in self.fields:
            return self.fields[Field.U10], self.fields[Field.V10]
        share = surface_layer.wind_at_10_m(_at(height, self._lowest + 1))
        return share * _at(self.fields[Field.U], self._lowest), share * _at(self.fields[Field.V], self._lowest)

    def _rising(self, state: MetState) -> Array | None:
        """See `MetState`."""
        if Field.W in self.fields:
            rising = self.fields[Field.W]
        elif Field.OMEGA in self.fields:
            rising = -self.fields[Field.OMEGA] / (GRAVITY * state.density[1:])
        else:
            return None
        return self._with_ground(np.zeros_like(rising[0]), np.nan_to_num(rising))

    def _up_wind(self, state: MetState) -> Array | None:
        """See `MetState`."""
        if Field.ETA_FLUX in self.fields:
            below = self.fields[Field.ETA_FLUX]
            across = np.concatenate([below[:1], (below[:-1] + below[1:]) / 2, below[-1:]])
            # Air also gains height by following a sloping level.
            eastward, northward = gradient(state.height, self.nodes)
            return state.east_wind * eastward + state.north_wind * northward - across / (GRAVITY * state.density)
        if state.rising is None:
            return None
        # The ground's slope is that of its pressure, by the hydrostatic equation.
        eastward, northward = gradient(state.pressure[0], self.nodes)
        uphill = -(state.east_wind * eastward + state.north_wind * northward) / (GRAVITY * state.density[0])
        up = self._with_ground(np.zeros_like(eastward), (state.rising - uphill)[1:])
        # No air passes through the ground. What the lowest level has of it comes from a slope that is too smooth.
        through = _at(up, self._lowest + 1) * np.exp(-state.height / FADING_M)
        return np.where(state.height > 0, up - through, np.float32(0))

    def _heat_flux(self, state: MetState) -> Array:
        """See `MetState`."""
        if Field.HEAT_FLUX in self.fields:
            return self.fields[Field.HEAT_FLUX]
        if Field.SIGMA_U in self.fields:
            return self._from_two_levels[1]
        wind = np.hypot(state.east_wind[0], state.north_wind[0])
        density = state.density[0]
        if not (self._has_temperature and Field.T2 in self.fields):
            return surface_layer.heat_flux_from_sun(self.sun, wind, density, state.virtual_temperature[0])
        level = (state.height > PROFILE_M).argmax(0)
        theta = state.potential_temperature
        height = _at(state.height, level)
        return surface_layer.heat_flux_from_profile(wind, _at(theta, level) - theta[0], height, density, theta[0])

    def _stress(self, state: MetState) -> Array:
        """See `MetState`."""
        if Field.STRESS_X in self.fields:
            return np.hypot(self.fields[Field.STRESS_X], self.fields[Field.STRESS_Y])
        if Field.EXCHANGE in self.fields:  # This is as Draxler and Hess (1997) have it.
            speed = _at(np.hypot(state.east_wind, state.north_wind), self._lowest + 1)
            return self.fields[Field.EXCHANGE].clip(0) * speed
        density = state.density[0]
        if Field.SIGMA_U in self.fields:
            return density * self._from_two_levels[0] ** 2
        if (friction := self.fields.get(Field.FRICTION_VELOCITY)) is None:
            wind = np.hypot(state.east_wind[0], state.north_wind[0])
            friction = surface_layer.friction_velocity(wind, state.heat_flux, density, state.virtual_temperature[0])
        return density * friction**2

    @cached_property
    def _from_two_levels(self) -> tuple[Array, Array]:
        """u* and the heat flux, from the lowest σ level."""
        fields = self.fields
        faster = np.hypot(fields[Field.SIGMA_U], fields[Field.SIGMA_V]) - np.hypot(fields[Field.U10], fields[Field.V10])
        warmer = fields[Field.SIGMA_TEMPERATURE] - fields[Field.T2]
        density = self._ground_pressure / (DRY_AIR * air.virtual(fields[Field.T2], self._ground_humidity))
        return surface_layer.fluxes_from_two_levels(faster, warmer, density, fields[Field.T2])

    def _hysplit_stress(self, state: MetState) -> Array | None:
        """See `MetState`. HYSPLIT adds the wind's components, at its third level, as its particles' σw shows."""
        if self.summed_wind is None:
            return None
        wind = on_heights(self.summed_wind, state.height[1:], level_heights(0)[2:3])[0]
        return self.fields[Field.EXCHANGE].clip(0) * wind


def _falling(pressure: Array, ground: Array) -> Array:
    """The pressures (level, lat, lon) of levels that follow the terrain, each no higher than that below it.

    Packing rounds each level apart, which can leave a low one just under its neighbour. A greater excess is kept, and
    so refused.
    """
    bound = np.minimum.accumulate(np.concatenate([ground[None], pressure]))[1:]
    return np.where(pressure < (1 + MOST_ROUNDING) * bound, bound, pressure)


def from_the_ground_up(fields: dict[Field, Array], top_pressure: float) -> dict[Field, Array]:
    """Fields on levels that are only numbered, in the order of their pressure, and up to one in Pa."""
    pressure = fields[Field.PRESSURE].mean((1, 2))
    order = np.argsort(-pressure)
    order = order[: max(np.count_nonzero(pressure > top_pressure), 2)]
    return {field: values[order] if values.ndim == 3 else values for field, values in fields.items()}


def _at(values: Array, level: Array) -> Array:
    """(lat, lon) a field (level, lat, lon) at each column's own level."""
    return np.take_along_axis(values, level[None], 0)[0]


def _on_heights(state: MetState, heights: Array) -> MetState:
    """The same on other heights (level,) in m above the ground."""

    def moved(values: Array) -> Array:
        return on_heights(values, state.height, heights)

    return replace(
        state,
        height=np.broadcast_to(heights[:, None, None].astype(np.float32), (heights.size, *state.stress.shape)),
        east_wind=moved(state.east_wind),
        north_wind=moved(state.north_wind),
        up_wind=None if state.up_wind is None else moved(state.up_wind),
        rising=None if state.rising is None else moved(state.rising),
        pressure=np.exp(moved(np.log(state.pressure))),
        humidity=None if state.humidity is None else moved(state.humidity),
        virtual_temperature=moved(state.virtual_temperature),
    )
