"""The report's text and tables."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from pqflex.formats.text import printable
from pqflex.model import Options
from pqflex.studies.report.curves import duration_curves, firm_chart
from pqflex.studies.report.heat import heat_key, heat_map
from pqflex.studies.summary import PERCENTILES, FirmRegion, Summary, Tally
from pqflex.studies.wording import HEADROOM_NAMES, figure, hours, limit_name, percent, period

_USUAL_PERCENT = 50
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report(title: str, options: Options, summary: Summary, tally: Tally) -> str:
    chosen = {"method": options.method} | options.model_dump(exclude_defaults=True)
    settings = ", ".join(f"{name}={value}" for name, value in chosen.items())
    sections = (
        _totals(summary),
        _firm_region(summary, tally),
        _calendar(tally),
        _durations(summary, tally),
        _limits(summary),
        _remarks(summary),
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>Flexibility study: {_text(title)}</title>
<style>{(files("pqflex.studies.report") / "report.css").read_text("utf-8")}</style>
</head>
<body>
<h1>Flexibility study: {_text(title)}</h1>
<p class="aside">{period(summary)}. Computed by pqflex with {_text(settings)}.</p>
{"".join(sections)}
</body>
</html>
"""


def _text(words: str) -> str:
    return escape(printable(words))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> str:
    """Cells are text, whoever wrote them."""
    head = "".join(f'<th scope="col">{_text(cell)}</th>' for cell in header)
    body = "".join("<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    parts = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    return f'<div class="wide"><table class="{kind}">{parts}</table></div>'


def _section(heading: str, lead: str, body: str) -> str:
    return f'<section><h2>{heading}</h2><p class="aside">{lead}</p>{body}</section>\n'


def _totals(summary: Summary) -> str:
    troubles = {
        "planned point outside": summary.hours_outside,
        "region empty": summary.hours_empty,
        "failed": summary.hours_failed,
    }
    inside = max(summary.hours - sum(troubles.values()), 0)
    tiles = (
        f'<div class="{"trouble" if label in troubles and length else ""}"><dt>{label}</dt>'
        f"<dd>{hours(length)} <small>{_text(percent(100 * length / summary.hours))}</small></dd></div>"
        for label, length in ({"planned point inside": inside} | troubles).items()
    )
    return f'<dl class="totals">{"".join(tiles)}</dl>'


def _firm_region(summary: Summary, tally: Tally) -> str:
    firm = summary.firm_region
    regions = [tally.firm_region(_USUAL_PERCENT), firm] if firm.percent > _USUAL_PERCENT else [firm]
    rows = [
        [f"{label}, {meaning} ({unit})", *(figure(region.headroom[name]) for region in regions[::-1])]
        for name, (label, unit, meaning) in HEADROOM_NAMES.items()
    ]
    shares = [f"in {region.percent:g} %" for region in regions[::-1]]
    extents = [
        ["moves of P (MW)", *(_extent(region, 0) for region in regions[::-1])],
        ["moves of Q (Mvar)", *(_extent(region, 1) for region in regions[::-1])],
        ["area (MW·Mvar)", *(figure(region.area_mw_mvar) for region in regions[::-1])],
    ]
    tables = _table(["the whole region", *shares], extents) + _table(["from the point itself", *shares], rows)
    lead = (
        f"Each of these moves from the planned point is possible in at least {firm.percent:g} % of steps. "
        "Different moves may fail in different steps."
    )
    return _section("Firm region", lead, f'<div class="pair">{firm_chart(regions)}<div>{tables}</div></div>')


def _extent(region: FirmRegion, axis: int) -> str:
    values = [vertex[axis] for vertex in region.vertices]
    return f"{figure(min(values))} to {figure(max(values))}" if values else "none"


def _calendar(tally: Tally) -> str:
    maps = (
        heat_map(tally, name, f"{label}: {meaning}", unit)
        for name, (label, unit, meaning) in HEADROOM_NAMES.items()
    )
    lead = f'How far the import can move, with the other power held. <span class="key">{heat_key()}</span>'
    return _section("Headroom by day and hour", lead, "".join(maps))


def _durations(summary: Summary, tally: Tally) -> str:
    firm_percent = summary.firm_region.percent
    pairs = ("p_up_mw", "p_down_mw"), ("q_up_mvar", "q_down_mvar")
    charts = "".join(duration_curves(tally, names, summary.hours, firm_percent) for names in pairs)
    rows = (
        [
            f"{HEADROOM_NAMES[name][0]} ({HEADROOM_NAMES[name][1]})",
            f"{spread.least_at:%Y-%m-%d %H:%M}",
            *map(figure, (spread.least, *spread.percentiles.values(), spread.most)),
        ]
        for name, spread in summary.headroom.items()
    )
    table = _table(["percentiles", "least at", "least", *(f"{n} %" for n in PERCENTILES), "most"], rows)
    lead = (
        f"For how much of the time a headroom is reached. The dotted line marks {firm_percent:g} %. "
        "A step that is outside its region, empty or failed counts as zero."
    )
    return _section("Duration curves", lead, f'<div class="pair">{charts}</div>{table}')


def _limits(summary: Summary) -> str:
    heading = "Limits that bind most often"
    if not summary.binding:
        return _section(heading, "No limit of the grid was found to bind.", "")
    rows = ([limit_name(limit), hours(limit.hours), percent(limit.percent)] for limit in summary.binding)
    lead = "A limit binds in a step where it holds part of the region's edge, or leaves the region empty."
    return _section(heading, lead, _table(["limit", "time", "share"], rows))


def _remarks(summary: Summary) -> str:
    tables = {
        ("warning", "time"): [[warning, hours(length)] for warning, length in summary.warning_hours.items()],
        ("first failures",): [
            [f"{s.time:%Y-%m-%d %H:%M}, step {s.step}: {s.cause}"] for s in summary.first_failures
        ],
        ("note",): [[note] for note in summary.notes],
    }
    body = "".join(_table(header, rows, "prose") for header, rows in tables.items() if rows)
    return body and _section("Warnings and notes", "What was assumed, and what went wrong.", body)
