"""Buses: the ConnectivityNodes, which switching leaves as they are, or else the TopologicalNodes."""

from collections import defaultdict

from pqflex.formats.importers.cgmes.conversion import Conversion
from pqflex.formats.importers.cgmes.limits import voltage_limits
from pqflex.formats.importers.cgmes.rdf import Item, Model
from pqflex.formats.importers.cgmes.readings import per_unit
from pqflex.model import InputError

_GUESSED = (
    "Without a BaseVoltage, which a boundary set may hold, a transformer's rated voltage is the nominal "
    "voltage of buses"
)


def is_bus_branch(model: Model) -> bool:
    return not any(terminal.text("ConnectivityNode") for terminal in model.all_terminals())


def add_buses(conversion: Conversion) -> None:
    model, draft = conversion.model, conversion.draft
    terminals: defaultdict[str, list[Item]] = defaultdict(list)
    for terminal in model.all_terminals():
        bus = conversion.bus_of[terminal.id] = _node(model, terminal)
        terminals[bus].append(terminal)
    levels = _nominal_voltages(conversion, terminals)
    own_limits = {bus: voltage_limits(model, at_bus) for bus, at_bus in terminals.items()}
    shared: defaultdict[str, list[tuple[float | None, float | None]]] = defaultdict(list)
    for bus, limits in own_limits.items():
        if any(limits) and (level := _voltage_level(model, bus)).kind:
            shared[level.id].append(limits)
    for bus in sorted(terminals):
        level, kv = _voltage_level(model, bus), levels[bus]
        stated = [own_limits[bus]] if any(own_limits[bus]) else shared[level.id]
        low = max((low for low, _ in stated if low), default=level.optional("lowVoltageLimit"))
        high = min((high for _, high in stated if high), default=level.optional("highVoltageLimit"))
        draft.add_bus(bus, kv, per_unit(low, kv), per_unit(high, kv))


def _node(model: Model, terminal: Item) -> str:
    """A terminal that is on no node gets a bus of its own."""
    if node := terminal.text("ConnectivityNode"):
        return node
    if not (node := terminal.text("TopologicalNode")):
        if "TP" not in model.times and terminal.flag("connected", True):
            raise InputError(
                "the TP profile (topology) is missing. The EQ has terminals without a ConnectivityNode, so "
                "only the TP says what is connected: add it"
            )
        return terminal.id
    return next((inner.id for inner in model.pointing("TopologicalNode", node, "ConnectivityNode")), node)


def _voltage_level(model: Model, bus: str) -> Item:
    container = model[model[bus].text("ConnectivityNodeContainer")]
    level = model[container.text("VoltageLevel")] if container.kind == "Bay" else container
    return level if level.kind == "VoltageLevel" else Item("", "")


def _nominal_voltages(conversion: Conversion, terminals: dict[str, list[Item]]) -> dict[str, float]:
    model = conversion.model
    levels: dict[str, float] = {}

    def stated(*owners: Item) -> float | None:
        bases = (model[owner.text("BaseVoltage")] for owner in owners)
        return next((base.positive("nominalVoltage") for base in bases if base.kind), None)

    def spread(bus: str, kv: float | None) -> list[str]:
        """Along lines and switches, to the buses that have none."""
        if not kv or bus in levels:
            return []
        levels[bus], reached = kv, [bus]
        for near in reached:
            fresh = [far for far in dict.fromkeys(neighbours(near)) if far not in levels]
            levels.update(dict.fromkeys(fresh, kv))
            reached += fresh
        return reached

    def neighbours(bus: str) -> list[str]:
        equipment = (model[terminal.text("ConductingEquipment")] for terminal in terminals[bus])
        joining = (item for item in equipment if item.kind != "PowerTransformer")
        return [conversion.bus_of[terminal.id] for item in joining for terminal in model.terminals(item)]

    for bus in terminals:
        node = model[bus]
        if kv := stated(_voltage_level(model, bus), node, model[node.text("TopologicalNode")]):
            levels[bus] = kv
    unknown = [bus for bus in terminals if bus not in levels]
    for bus in unknown:
        spread(bus, next((levels[far] for far in neighbours(bus) if far in levels), None))
    ends = {bus: [e for t in terminals[bus] for e in model.pointing("Terminal", t.id)] for bus in unknown}
    for bus in unknown:
        spread(bus, stated(*(model[t.text("ConductingEquipment")] for t in terminals[bus]), *ends[bus]))
    for bus in unknown:
        if guessed := spread(bus, next((e.positive("ratedU") for e in ends[bus] if e.text("ratedU")), None)):
            conversion.draft.notes.add(_GUESSED, *guessed)
    for bus in unknown:
        if bus not in levels:
            node = model.items.get(bus) or Item(bus, "node")
            raise node.fault("has no BaseVoltage. If the boundary set (EQ_BD) defines it, add that")
    return levels
