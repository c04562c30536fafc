"""A case as a pandapower net: the independent power flow that the numerics are held against."""

import math
from typing import NamedTuple

import numpy as np
import pandapower as pp


class Flow(NamedTuple):
    imports: complex
    voltages: dict
    voltage_excess_pu: float
    loading: dict  # by line or transformer, as a share of its limit
    by_pcc: list


class ReferenceGrid:
    def __init__(self, data):
        self.grid, state = data["grid"], data["state"]
        self.net = net = pp.create_empty_network(f_hz=50)
        self.bus = {bus["id"]: pp.create_bus(net, bus["vn_kv"]) for bus in self.grid["buses"]}
        pp.create_ext_grid(net, self.bus[self.grid["pcc_bus"]], vm_pu=state.get("pcc_vm_pu", 1.0))
        for other in state.get("other_pcc_voltages", []):
            pp.create_ext_grid(net, self.bus[other["bus"]], vm_pu=other["vm_pu"], va_degree=other["va_deg"])
        for line in self.grid["lines"]:
            if state.get("in_service", {}).get(line["id"], line.get("in_service", True)):
                self._add_line(line)
        for unit in self.grid.get("transformers", []):
            self._add_transformer(unit, state.get("tap_ratios", {}).get(unit["id"], unit.get("tap_ratio", 1)))
        for bank in self.grid.get("shunts", []):
            pp.create_shunt(net, self.bus[bank["bus"]], bank["q_mvar"], bank.get("p_mw", 0))
        for load in state["loads"]:
            pp.create_load(net, self.bus[load["bus"]], load["p_mw"], load.get("q_mvar", 0))
        self.sgen = {der["id"]: pp.create_sgen(net, self.bus[der["bus"]], 0) for der in self.grid["ders"]}
        self.present = {der["id"]: (der["p_mw"], der.get("q_mvar", 0)) for der in state["ders"]}

    def _add_line(self, line):
        ends = self.bus[line["from_bus"]], self.bus[line["to_bus"]]
        if line["r_ohm"] == line["x_ohm"] == 0:
            pp.create_switch(self.net, *ends, et="b", name=line["id"])
            return
        nanofarad = line.get("b_us", 0) * 1e3 / (2 * math.pi * 50)
        rating = line.get("i_max_ka") or 1e9
        pp.create_line_from_parameters(
            self.net, *ends, 1, line["r_ohm"], line["x_ohm"], nanofarad, rating, name=line["id"]
        )

    def _add_transformer(self, unit, tap):
        nameplate = {
            key: unit[key]
            for key in ("sn_mva", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent")
        }
        pp.create_transformer_from_parameters(
            self.net,
            self.bus[unit["hv_bus"]],
            self.bus[unit["lv_bus"]],
            vn_hv_kv=unit["vn_hv_kv"] * tap,
            shift_degree=unit["shift_deg"],
            name=unit["id"],
            **nameplate,
        )

    def run(self, setpoints=None, lost=(), tap_ratios=None):
        """`lost` names lines and transformers. Taps stay where `tap_ratios` has put them."""
        net = self.net
        net.line["in_service"], net.trafo["in_service"] = (
            ~net.line.name.isin(lost),
            ~net.trafo.name.isin(lost),
        )
        net.switch["closed"] = ~net.switch.name.isin(lost)
        for index, unit in enumerate(self.grid.get("transformers", [])):
            if unit["id"] in (tap_ratios or {}):
                net.trafo.loc[index, "vn_hv_kv"] = unit["vn_hv_kv"] * tap_ratios[unit["id"]]
        for der, power in (self.present | (setpoints or {})).items():
            net.sgen.loc[self.sgen[der], ["p_mw", "q_mvar"]] = list(map(float, power))
        pp.runpp(
            net, trafo_model="pi", calculate_voltage_angles=True, init="dc", tolerance_mva=1e-9, numba=False
        )
        phasors = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
        voltages = {name: phasors[index] for name, index in self.bus.items()}
        excess = max(
            max(
                abs(voltages[bus["id"]]) - bus.get("vm_max_pu", 1.1),
                bus.get("vm_min_pu", 0.9) - abs(voltages[bus["id"]]),
            )
            for bus in self.grid["buses"]
            if bus["id"] not in (self.grid["pcc_bus"], *self.grid.get("other_pcc_buses", []))
            and not np.isnan(voltages[bus["id"]])
        )
        loading = dict(zip(net.line.name, net.res_line.loading_percent / 100, strict=True))
        for unit, result in zip(self.grid.get("transformers", []), net.res_trafo.itertuples(), strict=True):
            apparent = math.sqrt(3) * max(
                result.i_hv_ka * unit["vn_hv_kv"], result.i_lv_ka * unit["vn_lv_kv"]
            )
            loading[unit["id"]] = apparent / unit["sn_mva"] / (unit.get("max_loading_percent", 100) / 100)
        by_pcc = (net.res_ext_grid.p_mw + 1j * net.res_ext_grid.q_mvar).tolist()
        return Flow(
            sum(by_pcc), voltages, excess, {name: np.nan_to_num(x) for name, x in loading.items()}, by_pcc
        )


def unit_excess(der, cap_mw, p_mw, q_mvar):
    """How far a set-point passes the unit's limits, read straight from the case format."""
    lowest = der.get("p_min_mw", -der["s_max_mva"] if der["kind"] in ("battery", "load") else 0)
    apparent = math.hypot(p_mw, q_mvar)
    return max(
        lowest - p_mw,
        p_mw - min(cap_mw, der.get("p_max_mw", 0 if der["kind"] == "load" else math.inf)),
        apparent - der["s_max_mva"],
        der.get("q_min_mvar", -math.inf) - q_mvar,
        q_mvar - der.get("q_max_mvar", math.inf),
        (der.get("min_power_factor") or 0) * apparent - abs(p_mw),
    )


def some_dispatches(region, count):
    """A few vertices, spread round the region, each with its number and its set-points."""
    detail = region.detail
    for vertex in np.unique(np.linspace(0, len(region.vertices), count, endpoint=False).astype(int)).tolist():
        setpoints = dict(zip(detail.der_ids, detail.dispatches[vertex], strict=True))
        yield vertex, complex(*region.vertices[vertex]), setpoints


def assert_holds(flow, loading=1.0):
    assert flow.voltage_excess_pu <= 1e-5
    assert max(flow.loading.values(), default=0) <= loading + 1e-4
