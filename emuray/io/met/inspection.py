"""What some meteorology has, and what will be derived for it."""

import json
from typing import Any

from emuray.core.atmosphere.met import Met, usual_step_hours
from emuray.io.met.fields import CONSTANT, FLUXES, VECTORS, Field
from emuray.io.met.sources import Source
from emuray.results import MetSummary
from emuray.transport.model import Model


def summarise(met: Met) -> list[MetSummary]:
    """It, and then each of its nests."""
    return [_summary(one) for one in (met, *met.nests)]


def _summary(met: Met) -> MetSummary:
    """Without its nests."""
    source = met.source
    assert isinstance(source, Source)
    return MetSummary(
        first_file=str(source.first.path),
        files=len({file for part in source.parts for file in part.files}),
        format=source.first.format,
        grid=str(source.mesh),
        lat=met.grid.lat[[0, -1]].tolist(),
        lon=met.grid.lon[[0, -1]].tolist(),
        levels=str(source.levels),
        times=met.times[[0, -1]].astype(str).tolist(),
        count=int(met.times.size),
        step_hours=usual_step_hours(met.times) if met.times.size > 1 else None,
        gaps=[met.times[gap : gap + 2].astype(str).tolist() for gap in met.gaps],
        fields=[field.words for field in source.fields],
        derived=source.derived,
        understood={field.words: _understood(source, field) for field in source.fields},
    )


def _understood(source: Source, field: Field) -> str:
    """What the first file that has a field calls it, and how it is taken."""
    timeline = source.timelines[field]
    holding = timeline.first.holdings[field]
    words = [holding.label]
    if holding.sign:
        words.append(f"positive {'downward' if holding.sign.is_downward else 'upward'}, by {holding.sign.basis}")
    if field in FLUXES:
        words.append(f"over the {holding.mean_seconds / 3600:g} h before" if holding.mean_seconds else "at an instant")
    if any(field in pair for pair in VECTORS):
        is_turned = holding.is_along_mesh and holding.mesh.crs
        words.append("along the grid, and turned" if is_turned else "towards east and north")
    is_instant = not holding.mean_seconds and field not in CONSTANT
    if is_instant and not timeline.between(*source.first.times[[0, 0]]):
        words.append("interpolated to the wind's times")
    return "; ".join(words)


def summarise_domains(model: Model) -> dict[str, Any]:
    """An output's attributes for how far back particles went, and for the domains that they met, the finest first."""
    domains = [
        {"grid": str(domain.nodes), "is_nest": domain.is_nest, "is_coarsened": domain.is_coarsened}
        for domain in next(iter(model.weathers.values())).domains
    ]
    return {"hours_back": model.hours_back, "weather_domains": json.dumps(domains)}


def in_a_line(summary: MetSummary) -> str:
    """How it was understood."""
    derived = "; ".join(f"{need} from {how}" for need, how in summary["derived"].items())
    return (
        f"{summary['first_file']}: {summary['format']} meteorology on {summary['grid']}, and {summary['levels']}; "
        f"derived: {derived or 'nothing'}"
    )
