"""The three tables: which columns each has, and the part of a case that its rows make."""

from collections import defaultdict
from datetime import datetime
from itertools import chain, zip_longest
from typing import Any

from pqflex.formats.importers.notes import Notes
from pqflex.formats.tables.header import Schema
from pqflex.formats.tables.sheet import FLAG, NO_UNIT, TEXT, TIME, Layout, Record, Sheet, is_false
from pqflex.model import Fault, Grid, InputError
from pqflex.model.wording import show

Fields = dict[str, Any]

OUTPUT_COLUMNS = {"p": "mw", "q": "mvar", "p_available": "mw", "soc": "percent"}
RATING_COLUMNS = {
    "id": TEXT,
    "bus": TEXT,
    "kind": TEXT,
    "s_max": "mva",
    "p_min": "mw",
    "p_max": "mw",
    "q_min": "mvar",
    "q_max": "mvar",
    "min_power_factor": "",
    "controllable": FLAG,
    "energy_min": "mwh",
    "energy_max": "mwh",
    "charge_efficiency": "",
    "discharge_efficiency": "",
}
VOLTAGE_COLUMNS = {"vm": "pu", "va": "deg"}
ERROR_COLUMNS = {"load_std": "percent", "common_load_std": "percent", "pcc_vm_std": "pu"}

DERS = Layout(RATING_COLUMNS | OUTPUT_COLUMNS, {}, ("ders", "der", "units"))
STATE = Layout(
    {
        "id": TEXT,
        "bus": TEXT,
        "kind": TEXT,
        **OUTPUT_COLUMNS,
        "in_service": FLAG,
        "tap_ratio": "",
        **VOLTAGE_COLUMNS,
    },
    {"pcc_vm": "pu", "time": TIME},
    ("state", "states"),
)
FORECAST = Layout(
    {
        "id": TEXT,
        "mean": "mw",
        "std": "mw",
        "q#": "mw",
        "probability": "",
        "p": "mw",
        "sample": "mw",
        "sample#": "mw",
    },
    {"time": TIME, "valid_until": TIME, **ERROR_COLUMNS},
    ("forecast", "forecasts"),
)
LAYOUTS = DERS, STATE, FORECAST

LONGEST_MOMENT_S = 60


def named(record: Record, columns: Schema) -> Fields:
    """The record's values for these columns, under the names that they have in a case."""
    return {
        field if columns[field] in NO_UNIT else f"{field}_{columns[field]}": value
        for field, value in record.fields.items()
        if field in columns
    }


def table_wide(records: list[Record], columns: Schema, notes: Notes) -> tuple[Fields, dict[str, int]]:
    """Values that hold for the whole table, and the line of each. Rows that give one must agree."""
    values: Fields = {}
    lines = {}
    for field, unit in columns.items():
        if giving := [record for record in records if field in record.fields]:
            chosen = _oldest(giving, field, notes) if unit == TIME else _agreed(giving, field, unit)
            for name, value in named(chosen, {field: unit}).items():
                values[name], lines[name] = value, chosen.line
    return values, lines


def _agreed(records: list[Record], field: str, unit: str) -> Record:
    first = records[0].fields[field]
    for record in records:
        if (value := record.fields[field]) != first:
            hint = ". Another PCC's voltage is vm_pu and va_deg, beside its bus" if field == "pcc_vm" else ""
            problem = f"is {show(value)}, but {show(first)} above: it holds for the whole table{hint}"
            raise InputError([record.fault(f"{field}_{unit} {problem}")])
    return records[0]


def _oldest(records: list[Record], field: str, notes: Notes) -> Record:
    """A scan of measurements takes seconds. Their region is as old as the oldest."""

    def time_of(record: Record) -> datetime:
        time: datetime = record.fields[field]
        return time

    oldest, newest = min(records, key=time_of), max(records, key=time_of)
    span_s = (time_of(newest) - time_of(oldest)).total_seconds()
    if span_s > LONGEST_MOMENT_S:
        problem = (
            f"{field} is {time_of(newest).isoformat()}, but {time_of(oldest).isoformat()} on line "
            f"{oldest.line}: a table holds one moment, so its times must lie within {LONGEST_MOMENT_S} s"
        )
        raise InputError([newest.fault(problem)])
    if span_s:
        notes.add(
            f"The rows differ in {field} by {span_s:g} s: the oldest, {time_of(oldest).isoformat()}, is taken"
        )
    return oldest


def state_sizes(sheet: Sheet) -> dict[str, int]:
    """At least so many loads and DERs, counted before any number is read."""
    sizes = {"loads": 0, "ders": 0}
    columns = (sheet.cells(field) for field in ("id", "kind", "p", "in_service"))
    for element_id, kind, power, in_service in zip_longest(*columns, fillvalue=""):
        if power and power[-1].isdigit() and not is_false(in_service):
            sizes["ders" if element_id and kind.casefold() != "load" else "loads"] += 1
    return sizes


def forecast_sizes(sheet: Sheet) -> dict[str, int]:
    samples = chain(sheet.cells("sample"), sheet.cells("sample#"))
    return {"ders": len(set(sheet.cells("id")) - {""}), "samples": sum(map(bool, samples))}


class StateRows:
    """A row with an id is a DER, a switch or a tap. One with only a bus is a load, or a PCC's voltage."""

    def __init__(self, records: list[Record], grid: Grid | None, notes: Notes) -> None:
        self.state, lines = table_wide(records, STATE.table_wide, notes)
        self.lines = {f"/{name}": line for name, line in lines.items()}  # by JSON pointer
        self.switched_off: set[str] = set()  # the buses of loads that are out of service
        self._der_buses = {der.id: der.bus for der in grid.ders} if grid else {}
        self._pcc_bus = grid.pcc_bus if grid else None
        self._pcc_angle = 0.0
        faults = [record.fault(problem) for record in records if (problem := self._add(record))]
        if faults:
            raise InputError(faults)
        for voltage in self.state.get("other_pcc_voltages", ()):
            if "va_deg" in voltage:
                voltage["va_deg"] -= self._pcc_angle

    def _add(self, record: Record) -> str | None:
        if "vm" not in record.fields and "va" not in record.fields:
            return self._add_element(record)
        if problem := self._add_voltage(record):
            return problem
        is_more = record.fields.keys() & {*OUTPUT_COLUMNS, "tap_ratio"}
        return self._add_element(record) if is_more else None

    def _add_voltage(self, record: Record) -> str | None:
        bus, voltage = record.fields.get("bus"), named(record, VOLTAGE_COLUMNS)
        if bus is None:
            return "vm_pu and va_deg need the bus of their PCC. The main PCC's voltage may also be pcc_vm_pu"
        if not record.fields.get("in_service", True):
            return "a PCC cannot be out of service: switch off its line or transformer"
        if bus != self._pcc_bus:
            self._append("other_pcc_voltages", {"bus": bus, **voltage}, record)
            return None
        self._pcc_angle = voltage.get("va_deg", self._pcc_angle)
        if "vm_pu" in voltage:
            self.lines.setdefault("/pcc_vm_pu", record.line)
            if (other := self.state.setdefault("pcc_vm_pu", voltage["vm_pu"])) != voltage["vm_pu"]:
                return f"vm_pu is {show(voltage['vm_pu'])} at the main PCC, but pcc_vm_pu is {show(other)}"
        return None

    def _add_element(self, record: Record) -> str | None:
        fields, output = record.fields, named(record, OUTPUT_COLUMNS)
        element_id, kind = fields.get("id"), fields.get("kind", "").casefold()
        bus_in_grid = self._der_buses.get(element_id or "")
        if kind == "load" and bus_in_grid is not None:
            return f"{show(element_id)} is a DER, whose p is an injection: give it the kind der, and p ≤ 0"
        if kind == "load" or element_id is None:
            return self._add_load(record, output)
        if "bus" in fields and not kind and bus_in_grid is None:
            return f"{show(element_id)} has a bus too: add a column kind that says load or der"
        if bus_in_grid is not None and fields.get("bus", bus_in_grid) != bus_in_grid:
            return f"{show(element_id)} is at bus {show(bus_in_grid)} in the grid, not {show(fields['bus'])}"
        for field, member in ("in_service", "in_service"), ("tap_ratio", "tap_ratios"):
            if field in fields:
                if self.state.setdefault(member, {}).setdefault(element_id, fields[field]) != fields[field]:
                    return f"{show(element_id)} has another {field} above"
                self.lines[f"/{member}/{element_id}"] = record.line
        if output or not fields.keys() & {"in_service", "tap_ratio"}:
            self._append("ders", {"id": element_id, **output}, record)
        return None

    def _add_load(self, record: Record, output: Fields) -> str | None:
        fields = record.fields
        if fields.keys() <= STATE.table_wide.keys():
            return None
        if fields.get("kind", "load").casefold() != "load":
            return f"a row of kind {show(fields['kind'])} needs an id"
        if "bus" not in fields or "tap_ratio" in fields:
            return "the row needs a bus, for a load, or an id, for a DER, a switch or a tap"
        self.state.setdefault("loads", [])
        if fields.get("in_service", True):
            self._append("loads", {"bus": fields["bus"], **output}, record)
        else:
            self.switched_off.add(fields["bus"])
        return None

    def _append(self, member: str, element: Fields, record: Record) -> None:
        elements = self.state.setdefault(member, [])
        self.lines[f"/{member}/{len(elements)}"] = record.line
        elements.append(element)


def forecast_rows(records: list[Record], notes: Notes) -> tuple[Fields, dict[str, int]]:
    """The forecast, and the line of each JSON pointer. A unit's quantiles or samples may fill many rows."""
    by_unit: defaultdict[str | None, list[Record]] = defaultdict(list)
    for record in records:
        if not record.fields.keys() <= FORECAST.table_wide.keys():
            by_unit[record.fields.get("id")].append(record)
    faults = [record.fault("the row has no id") for record in by_unit.pop(None, [])]
    ders = [_unit_forecast(rows, faults) for rows in by_unit.values()]
    faults += _gaps_in_draws(records)
    if faults:
        raise InputError(faults)
    lines = {f"/ders/{index}": rows[0].line for index, rows in enumerate(by_unit.values())}
    times, time_lines = table_wide(records, {"time": TIME, "valid_until": TIME}, notes)
    errors, error_lines = table_wide(records, ERROR_COLUMNS, notes)
    lines |= {f"/{name}": line for name, line in time_lines.items()}
    lines |= {f"/errors/{name}": line for name, line in error_lines.items()}
    return times | {"ders": ders} | ({"errors": errors} if errors else {}), lines


def _gaps_in_draws(records: list[Record]) -> list[Fault]:
    """Samples are paired by their position, so one that is left out would shift all that follow."""
    rows = [record for record in records if "sample#" in record.fields]
    numbers = sorted({number for row in rows for number in row.fields["sample#"]}, key=float)
    return [
        row.fault(f"sample {gap} is empty, but later ones are not: fill it, or remove its column")
        for row in rows
        if (
            gap := next(
                (n for n in numbers[: len(row.fields["sample#"])] if n not in row.fields["sample#"]), None
            )
        )
    ]


def _unit_forecast(records: list[Record], faults: list[Fault]) -> Fields:
    unit: Fields = {"id": records[0].fields["id"]}
    quantiles, samples = [], []
    for record in records:
        fields = record.fields
        if normal := named(record, {"mean": "mw", "std": "mw"}):
            if "normal" in unit:
                faults.append(record.fault(f"{show(unit['id'])} has a mean and std above already"))
            unit["normal"] = normal
        if ("probability" in fields) != ("p" in fields):
            faults.append(record.fault("a quantile needs both probability and p_mw. A sample is sample_mw"))
        elif "p" in fields:
            quantiles.append((fields["probability"], fields["p"]))
        quantiles += [(_probability(number), p_mw) for number, p_mw in fields.get("q#", {}).items()]
        numbered = sorted(fields.get("sample#", {}).items(), key=lambda sample: float(sample[0]))
        samples += [p_mw for _, p_mw in numbered] + ([fields["sample"]] if "sample" in fields else [])
    if quantiles:
        probabilities, p_mw = zip(*sorted(quantiles), strict=True)
        unit["quantiles"] = {"probabilities": list(probabilities), "p_mw": list(p_mw)}
    return unit | ({"samples_mw": samples} if samples else {})


def _probability(number: str) -> float:
    """q05 and q0.05 both mean 5 %."""
    return float(number) if number.startswith("0.") else float(f"{number}e-2")
