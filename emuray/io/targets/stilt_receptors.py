"""The tables of receptors that STILT and PYSTILT take. Their releases are instants, at the starts of ours."""

import pandas as pd

from emuray.core.measurements.receptors import Receptors, whole_seconds


def _points(receptors: Receptors, depth: float) -> pd.DataFrame:
    """Each receptor's time, its place, and the two ends of its release in m above the ground."""
    columns = {"time": whole_seconds(receptors.time), "lon": (receptors.lon + 180) % 360 - 180, "lat": receptors.lat}
    bottom, top = receptors.ends(depth)
    return pd.DataFrame(columns | {"bottom": bottom, "top": top})


def _csv(table: pd.DataFrame) -> str:
    """As both programs read it."""
    return table.to_csv(index=False, lineterminator="\n", date_format="%Y-%m-%d %H:%M:%S", float_format="%.8g")


def stilt_csv(receptors: Receptors, depth: float) -> str:
    """The `receptors` of R STILT's run_stilt.r. A column, of `depth` m unless it has its own, ends at `zagl_top`."""
    points = _points(receptors, depth)
    table = points.set_axis(["run_time", "long", "lati", "zagl", "zagl_top"], axis=1)
    return _csv(table if (points.top > points.bottom).any() else table.drop(columns="zagl_top"))


def pystilt_csv(receptors: Receptors, depth: float) -> str:
    """PYSTILT's receptors.csv, in which a column is two rows with one `r_idx`."""
    points = _points(receptors, depth).rename(columns={"lon": "longitude", "lat": "latitude"})
    tops = points[points.top > points.bottom]
    ends = pd.concat([points.assign(altitude=points.bottom), tops.assign(altitude=tops.top)]).sort_index(kind="stable")
    return _csv(ends.drop(columns=["bottom", "top"]).assign(altitude_ref="agl").reset_index(names="r_idx"))
