"""What a NetCDF variable holds, from its own attributes and its file's: its field, unit, sign and axes."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from cf_units import Unit, suppress_errors

from emuray.io.met.fields import FLUXES, Field
from emuray.io.met.formats import cf_names
from emuray.io.met.formats.centres import UNKNOWN_SIGN, centre_in
from emuray.io.met.parts import Sign
from emuray.transport.physics.atmosphere import STANDARD_GRAVITY

GEOPOTENTIAL = "m2 s-2"
STANDARD_RANK = 100
_RESPELLED = {
    "gpm": "m",
    "deg k": "K",
    "fraction": "1",
    "(0 - 1)": "1",
    "mb": "hPa",
}  # UDUNITS lacks or misreads these.
# Aloft these fields have the same standard names, as the skin's temperature has too.
_AT_SCREEN = (Field.U10, Field.V10, Field.T2, Field.DEW_POINT, Field.HUMIDITY2, Field.RELATIVE_HUMIDITY2)


class Meaning(NamedTuple):
    """That of one variable.

    Attributes:
        field: What it holds.
        rank: See `Holding`.
        conversion: The scale and the offset to the field's unit, or of a sum to that times s; None if there are none.
        over_time: Whether it is the `sum` or the `mean` of a period.
        sign: That of a heat flux.
        is_along_mesh: See `Holding`. None if it does not say.
    """

    field: Field
    rank: int
    conversion: tuple[float, float] | None
    over_time: Literal["", "sum", "mean"]
    sign: Sign | None
    is_along_mesh: bool | None


def meaning(name: str, attrs: Mapping[Any, Any], file_attrs: Mapping[Any, Any], is_on_levels: bool) -> Meaning | None:
    """None if it is not read. A product's name counts only with a unit that suits it."""
    units = str(attrs.get("units", ""))
    names = [name, *(str(attrs[key]) for key in ("GRIB_shortName", "short_name") if key in attrs)]
    for own, product in ((own, product) for own in names for product in cf_names.PRODUCTS):
        for field, rank in _named(own, product, is_on_levels):
            conversion, is_sum = ((1.0, 0.0), False) if _has_no_unit(own, field) else _conversion(units, field)
            if conversion:
                sign = _sign(own, {**file_attrs, **attrs}) if field is Field.HEAT_FLUX else None
                return Meaning(field, rank, conversion, _over_time(own, attrs, field, is_sum), sign, _axes(attrs))

    standard = str(attrs.get("standard_name", name))
    is_at_screen = attrs.get("GRIB_typeOfLevel", "heightAboveGround") == "heightAboveGround"
    for field, _ in _named(standard, cf_names.STANDARD, is_on_levels):
        if is_at_screen or field not in _AT_SCREEN:
            conversion, is_sum = _conversion(units, field)
            sign = _stated_sign(attrs) or Sign("downward" in standard, "its standard name")
            over_time = _over_time(name, attrs, field, is_sum)
            axes = _axes({"standard_name": standard, **attrs})
            return Meaning(
                field, STANDARD_RANK, conversion, over_time, sign if field is Field.HEAT_FLUX else None, axes
            )
    return None


def product_of(names: list[str], attrs: Mapping[Any, Any]) -> str:
    """What to call a file with variables of these names, and these attributes. No convention follows from it."""

    def known(product: cf_names.Product) -> int:
        return sum(bool(_named(name, product, True) or _named(name, product, False)) for name in names)

    best = max(cf_names.PRODUCTS, key=known)
    if not known(best):
        return cf_names.STANDARD.name
    centre = centre_in(attrs)
    return centre.product if centre else "cfgrib" if "GRIB_centre" in attrs else best.name


def _named(name: str, product: cf_names.Product, is_on_levels: bool) -> list[tuple[Field, int]]:
    """Each field that a product calls so, with that name's place among the field's."""
    table = product.on_levels if is_on_levels else product.at_surface
    return [(field, names.split().index(name)) for field, names in table.items() if name in names.split()]


def _has_no_unit(name: str, field: Field) -> bool:
    """ECMWF labels the sd of the orography as a pure number, though it is in m."""
    return name in cf_names.LOG_SURFACE_PRESSURE or field is Field.OROGRAPHY_SD


def _stated_sign(attrs: Mapping[Any, Any]) -> Sign | None:
    """That of the attribute `positive`, if there is one."""
    positive = str(attrs.get("positive", "")).lower()
    return Sign(positive.startswith("down"), "its attribute") if positive.startswith(("up", "down")) else None


def _sign(name: str, attrs: Mapping[Any, Any]) -> Sign:
    """That of a heat flux with a product's name. Its standard name says upward even where it is not."""
    if stated := _stated_sign(attrs):
        return stated
    if centre := centre_in(attrs):
        return centre.sign
    return UNKNOWN_SIGN if "GRIB_centre" in attrs else cf_names.SIGNS.get(name, cf_names.OTHER_SIGN)


def _over_time(name: str, attrs: Mapping[Any, Any], field: Field, is_sum: bool) -> Literal["", "sum", "mean"]:
    """See `Meaning`. Only fluxes are taken so."""
    is_mean = name.lower().startswith(cf_names.MEANS) or attrs.get("GRIB_stepType") == "avg"
    return "sum" if is_sum else "mean" if is_mean and field in FLUXES else ""


def _axes(attrs: Mapping[Any, Any]) -> bool | None:
    """See `Meaning.is_along_mesh`. cfgrib calls every wind eastward or northward, so there only GRIB's flag counts."""
    if "GRIB_uvRelativeToGrid" in attrs:
        return bool(int(attrs["GRIB_uvRelativeToGrid"]))
    standard = str(attrs.get("standard_name", ""))
    if standard.startswith(("x_", "y_", "grid_")):
        return True
    is_from_grib = any(str(key).startswith("GRIB_") for key in attrs)
    return False if standard.startswith(("eastward", "northward")) and not is_from_grib else None


def _conversion(units: str, field: Field) -> tuple[tuple[float, float] | None, bool]:
    """See `Meaning.conversion`; and whether the units are those of a flux's sum."""
    if field in (Field.ALTITUDE, Field.OROGRAPHY) and (factor := factor_to(units, GEOPOTENTIAL)):
        return (factor / STANDARD_GRAVITY, 0.0), False
    if factor := factor_to(units, field.unit):
        return (factor, float(_unit(units).convert(0.0, field.unit))), False
    if field in FLUXES and (factor := factor_to(units, f"{field.unit} s")):
        return (factor, 0.0), True
    return None, False


def factor_to(units: str, wanted: str) -> float | None:
    """From some units to others, or None if they cannot be converted."""
    try:
        unit = _unit(units)
    except ValueError:
        return None
    # UDUNITS would also convert a unit to its reciprocal.
    if not unit.is_convertible(wanted) or not (unit / Unit(wanted)).is_dimensionless():
        return None
    return float(unit.convert(1.0, wanted) - unit.convert(0.0, wanted))


def _unit(units: str) -> Unit:
    """As UDUNITS takes them."""
    with suppress_errors():
        return Unit(_RESPELLED.get(units.strip().lower(), units))
