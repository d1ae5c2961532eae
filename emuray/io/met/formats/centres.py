"""The weather centres whose conventions are known. GRIB does not say which way a heat flux is positive."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from emuray.io.met.parts import Sign


class Centre(NamedTuple):
    """One of those.

    Attributes:
        name: For people.
        product: What its NetCDF is called.
        number: The WMO's.
        code: ecCodes's, which cfgrib keeps.
        words: A pattern that finds it in a file's attributes.
        is_downward: Whether its heat flux is positive into the ground.
    """

    name: str
    product: str
    number: int
    code: str
    words: str
    is_downward: bool

    @property
    def sign(self) -> Sign:
        """That of its heat flux."""
        return Sign(self.is_downward, f"{self.name}'s convention")


ECMWF = Centre("ECMWF", "ERA5", 98, "ecmf", r"ecmwf|european centre for medium|\bera-?5", is_downward=True)
NCEP = Centre("NCEP", "NCEP", 7, "kwbc", r"\bncep\b|national weather service", is_downward=False)
DWD = Centre("DWD", "ICON", 78, "edzw", r"\bdwd\b|deutscher wetterdienst|offenbach", is_downward=True)
NASA = Centre("NASA", "GEOS", 173, "nasa", r"global modeling and assimilation|\bmerra", is_downward=False)
CENTRES = (ECMWF, NCEP, DWD, NASA)
UNKNOWN_SIGN = Sign(False, "the commoner convention", "unknown")
_DESCRIBING = ("institution", "source", "title", "history", "original_format", "data_source")


def sign_of(number: int) -> Sign:
    """That of the heat flux in the GRIB of the centre with this number."""
    return next((centre.sign for centre in CENTRES if centre.number == number), UNKNOWN_SIGN)


def centre_in(attrs: Mapping[Any, Any]) -> Centre | None:
    """The one that the attributes of a variable and of its file name; or None if they name another, none or several."""
    if "GRIB_centre" in attrs:
        return next((one for one in CENTRES if str(attrs["GRIB_centre"]) in (one.code, str(one.number))), None)
    text = " ".join(str(value) for key, value in attrs.items() if str(key).lower() in _DESCRIBING).lower()
    named = [centre for centre in CENTRES if re.search(centre.words, text)]
    return named[0] if len(named) == 1 else None
