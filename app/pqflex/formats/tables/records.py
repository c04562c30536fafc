"""The three tables: which columns each has, and the part of a case that its rows make."""

from collections import defaultdict
from typing import Any

from pqflex.formats.tables.header import Schema
from pqflex.formats.tables.sheet import FLAG, TEXT, Record
from pqflex.model import Fault, InputError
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
}
DER_COLUMNS = RATING_COLUMNS | OUTPUT_COLUMNS
STATE_COLUMNS = {"id": TEXT, "bus": TEXT, "kind": TEXT, **OUTPUT_COLUMNS}
STATE_COLUMNS |= {"in_service": FLAG, "tap_ratio": "", "pcc_vm": "pu", "time": TEXT}
FORECAST_COLUMNS = {"id": TEXT, "mean": "mw", "std": "mw", "q#": "mw", "probability": "", "p": "mw"}
FORECAST_COLUMNS |= {"sample": "mw", "sample#": "mw", "time": TEXT, "valid_until": TEXT}


def named(record: Record, columns: Schema) -> Fields:
    """The record's values for these columns, under the names that they have in a case."""
    return {
        field if columns[field] in ("", TEXT, FLAG) else f"{field}_{columns[field]}": value
        for field, value in record.fields.items()
        if field in columns
    }


def table_wide(records: list[Record], columns: Schema) -> Fields:
    """Values that hold for the whole table. Any number of rows may give one, if they agree."""
    values: Fields = {}
    for record in records:
        for name, value in named(record, columns).items():
            if values.setdefault(name, value) != value:
                problem = f"{name} is {show(value)}, but {show(values[name])} above: a table holds one moment"
                raise InputError([record.fault(problem)])
    return values


class StateRows:
    """A row with an id is a DER, a switch or a tap. A row with only a bus, or of kind load, is a load."""

    def __init__(self, records: list[Record], der_buses: dict[str, str]) -> None:
        self.state = table_wide(records, {"time": TEXT, "pcc_vm": "pu"})
        self.lines: dict[str, int] = {}  # by JSON pointer
        self._der_buses = der_buses
        faults = [record.fault(problem) for record in records if (problem := self._add(record))]
        if faults:
            raise InputError(faults)

    def _add(self, record: Record) -> str | None:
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
        if fields.keys() <= {"time", "pcc_vm"}:
            return None
        if fields.get("kind", "load").casefold() != "load":
            return f"a row of kind {show(fields['kind'])} needs an id"
        if "bus" not in fields or "tap_ratio" in fields:
            return "the row needs a bus, for a load, or an id, for a DER, a switch or a tap"
        self.state.setdefault("loads", [])
        if fields.get("in_service", True):
            self._append("loads", {"bus": fields["bus"], **output}, record)
        return None

    def _append(self, member: str, element: Fields, record: Record) -> None:
        elements = self.state.setdefault(member, [])
        self.lines[f"/{member}/{len(elements)}"] = record.line
        elements.append(element)


def forecast_rows(records: list[Record]) -> tuple[Fields, dict[str, int]]:
    """The forecast, and the line of each JSON pointer. A unit's quantiles or samples may fill many rows."""
    by_unit: defaultdict[str | None, list[Record]] = defaultdict(list)
    for record in records:
        if not record.fields.keys() <= {"time", "valid_until"}:
            by_unit[record.fields.get("id")].append(record)
    faults = [record.fault("the row has no id") for record in by_unit.pop(None, [])]
    ders = [_unit_forecast(rows, faults) for rows in by_unit.values()]
    faults += _gaps_in_draws(records)
    if faults:
        raise InputError(faults)
    lines = {f"/ders/{index}": rows[0].line for index, rows in enumerate(by_unit.values())}
    return table_wide(records, {"time": TEXT, "valid_until": TEXT}) | {"ders": ders}, lines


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
