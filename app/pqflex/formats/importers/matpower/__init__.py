"""MATPOWER case files. The file is read, never run."""

import re

from pqflex.formats.importers.branches import add_per_unit_branch
from pqflex.formats.importers.draft import SOURCE_LIMITS, Draft, Limits, Source, TapChanger
from pqflex.formats.importers.matpower.expressions import Matrix
from pqflex.formats.importers.matpower.statements import BRANCH_COLUMNS, BUS_COLUMNS, GEN_COLUMNS, read_fields
from pqflex.formats.importers.rows import Row, unique
from pqflex.model import InputError

_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_SIGNATURE = re.compile(r"^[ \t]*(function\b|\w+\.(bus|baseMVA)[ \t]*=)", re.MULTILINE)
_NO_BASE_KV = "Without a baseKV, 1 kV is assumed (powers do not depend on it, ohms and amperes do) at buses"


def is_matpower(text: str) -> bool:
    return _SIGNATURE.search(text) is not None


def read_matpower(text: str) -> Draft:
    fields, draft = read_fields(text), Draft()
    base = fields.get("baseMVA")
    base_mva = Row("case", {"baseMVA": base.item() if base is not None and base.size == 1 else None})
    rows = unique(
        [Row(f"bus-{row.key('BUS_I')}", row.values) for row in _rows(fields, "bus", BUS_COLUMNS, 13)]
    )
    buses = {row.key("BUS_I"): row for row in rows}
    for bus, row in buses.items():
        _add_bus(draft, bus, row)
    for row in _rows(fields, "branch", BRANCH_COLUMNS, 11):
        _add_branch(draft, row, buses, base_mva.positive("baseMVA"))
    _add_generators(draft, _rows(fields, "gen", GEN_COLUMNS, 10), buses)
    _note_the_rest(draft, fields)
    return draft


def _rows(fields: dict[str, Matrix], table: str, columns: str, needed: int) -> list[Row]:
    if table not in fields:
        raise InputError(f"the MATPOWER case has no {table} matrix")
    if fields[table].size and fields[table].shape[1] < needed:
        raise InputError(
            f"the {table} matrix has {fields[table].shape[1]} columns, and needs at least {needed}"
        )
    rows = enumerate(fields[table].tolist() if fields[table].size else [], 1)
    return [Row(f"{table}-{number}", dict(zip(columns.split(), row, strict=False))) for number, row in rows]


def _add_bus(draft: Draft, bus: str, row: Row) -> None:
    if not row.number("BASE_KV"):
        draft.notes.add(_NO_BASE_KV, bus)
    vn_kv = row.positive("BASE_KV") if row.number("BASE_KV") else 1.0
    draft.add_bus(bus, vn_kv, row.limit("VMIN"), row.limit("VMAX") or None)
    connected = row.number("BUS_TYPE") != _ISOLATED
    if demand := complex(row.number("PD"), row.number("QD")):
        draft.add_load(f"load-{bus}", bus, demand, connected)
    draft.add_shunt(f"shunt-{bus}", bus, complex(row.number("GS"), -row.number("BS")), connected)


def _add_branch(draft: Draft, row: Row, buses: dict[str, Row], base_mva: float) -> None:
    ends = draft.bus_of(row, "F_BUS"), draft.bus_of(row, "T_BUS")
    connected = all(buses[bus].number("BUS_TYPE") != _ISOLATED for bus in ends)
    add_per_unit_branch(
        draft,
        row.id,
        ends,
        base_mva,
        complex(row.number("BR_R"), row.number("BR_X")),
        complex(0, row.number("BR_B")),
        ratio=row.positive("TAP") if row.number("TAP") else 1.0,
        shift_deg=row.number("SHIFT"),
        rating_mva=row.positive("RATE_A") if row.limit("RATE_A") else None,
        in_service=connected and row.number("BR_STATUS") != 0,
    )
    if row.number("TAP") not in (0, 1):
        draft.tap_changers[row.id] = TapChanger()
    if row.limit("RATE_A"):
        draft.notes.add("rateA is read as a current limit, at the nominal voltage")
    if any(0 < abs(row.limit(column) or 0) < 360 for column in ("ANGMIN", "ANGMAX")):
        draft.notes.add("Angle limits are not kept for", row.id)


def _add_generators(draft: Draft, generators: list[Row], buses: dict[str, Row]) -> None:
    slack_vm_pu = {
        bus: row.number("VM") for bus, row in buses.items() if row.number("BUS_TYPE") == _REFERENCE
    }
    for row in generators:
        bus, in_service = draft.bus_of(row, "GEN_BUS"), row.number("GEN_STATUS") > 0
        if bus in slack_vm_pu:
            slack_vm_pu[bus] = row.positive("VG") if in_service else slack_vm_pu[bus]
            draft.notes.add(
                "Generators at a reference bus stand for the transmission grid, and are no DERs", row.id
            )
            if in_service and any(row.limit(column) for column in ("PMIN", "PMAX", "QMIN", "QMAX")):
                draft.notes.add(SOURCE_LIMITS, f"reference-{bus}")
            continue
        _add_generator(draft, row, bus, in_service and buses[bus].number("BUS_TYPE") != _ISOLATED)
        if buses[bus].number("BUS_TYPE") == _PV:
            draft.held_vm_pu[row.id] = row.positive("VG")
    for bus, vm_pu in slack_vm_pu.items():
        vm_pu = vm_pu if vm_pu > 0 else buses[bus].positive("VM")
        draft.sources.append(Source(f"reference-{bus}", bus, vm_pu, va_deg=buses[bus].number("VA", 0.0)))


def _add_generator(draft: Draft, row: Row, bus: str, in_service: bool) -> None:
    limits = Limits(None, *map(row.limit, ("PMIN", "PMAX", "QMIN", "QMAX")))
    if row.number("PC1", 0.0) != row.number("PC2", 0.0):
        lows = [row.number(column) for column in ("QMIN", "QC1MIN", "QC2MIN")]
        highs = [row.number(column) for column in ("QMAX", "QC1MAX", "QC2MAX")]
        limits = limits._replace(q_min_mvar=max(lows), q_max_mvar=min(highs))
        draft.notes.add("A sloped capability curve is replaced by its narrowest Q range", row.id)
    is_load = (limits.p_min_mw or 0) < 0 and limits.p_max_mw == 0
    tied = is_load and bool(limits.q_min_mvar or limits.q_max_mvar)
    if tied:
        draft.notes.add("A dispatchable load with a fixed power factor keeps its present power", row.id)
    output, kind = complex(row.number("PG"), row.number("QG")), "load" if is_load else "generator"
    draft.add_unit(row.id, bus, kind, output, limits, controllable=not tied, in_service=in_service)


def _note_the_rest(draft: Draft, fields: dict[str, Matrix]) -> None:
    dc_lines = _rows(fields, "dcline", "F_BUS T_BUS BR_STATUS", 3) if "dcline" in fields else []
    for row in dc_lines:
        if row.number("BR_STATUS"):
            raise row.fault("pqflex has no model of a DC line: replace it by a load at each end")
    if unused := [name for name in fields if name not in ("baseMVA", "bus", "branch", "gen")]:
        draft.notes.add("These fields are not used", *unused)
