"""Profiles inside a pandapower file, against the flows that pandapower finds with them."""

import io

import pandapower as pp
import pandas as pd
import pytest
import simbench
from pandapower.control import ConstControl
from pandapower.timeseries import DFData


def small_net():
    net = pp.create_empty_network()
    pcc, end = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, pcc)
    pp.create_line(net, pcc, end, 3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [end] * 4, [1, 0.5, 0.2, 9], 0.1, scaling=[1, 0.5, 1, 1], in_service=[1, 1, 1, 0])
    pp.create_sgen(net, end, 2, sn_mva=2, type="PV", scaling=0.9)
    pp.create_storage(net, end, 0.4, 2, sn_mva=0.5, soc_percent=50)
    return net


def study(run, net, *arguments):
    pp.to_json(net, "case.json")
    result = run(*arguments)
    assert result.code == 0, result.err
    return pd.read_csv(io.StringIO(result.out)), result.err


def flow(net):
    pp.runpp(net, numba=False)
    return pytest.approx(tuple(net.res_ext_grid.iloc[0]), abs=1e-5)


def simbench_net():
    net = small_net()
    times = {"time": ["30.10.2016 02:30", "30.10.2016 02:45", "30.10.2016 02:00"]}
    loads = {
        "H0_pload": [0.2, 0.5, 1],
        "H0_qload": [1, 0, -1],
        "G1_pload": [1, 0.1, 0.3],
        "G1_qload": [0, 1, 2],
    }
    net.load["profile"], net.sgen["profile"], net.storage["profile"] = ["H0", "G1", "H0", "H0"], "PV3", "S"
    net["profiles"] = {
        "load": pd.DataFrame(times | loads),
        "powerplants": pd.DataFrame(times),
        "renewables": pd.DataFrame(times | {"PV3": [0, 0.5, 0.25]}),
        "storage": pd.DataFrame(times | {"S": [1, -1, 0]}),
    }
    return net


def test_simbench_profiles_give_pandapowers_flows_in_german_time(run):
    net = simbench_net()
    rows, _ = study(run, net)
    assert list(rows.time.str[11:]) == ["02:30:00+02:00", "02:45:00+02:00", "02:00:00+01:00"]
    absolute = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    for step in range(3):
        for (table, column), values in absolute.items():
            net[table][column] = values.loc[step]
        assert (rows.p_mw[step], rows.q_mvar[step]) == flow(net)
    # At night only the storage can lower the import, from charging 0.4 MW to giving 0.5 MW.
    assert rows.p_down_mw[0] == pytest.approx(0.9, abs=0.01)


def test_a_missing_profile_or_value_is_named(run):
    net = simbench_net()
    net.profiles["renewables"].loc[1, "PV3"] = None
    pp.to_json(net, "case.json")
    assert 'has no number in row 1 of "PV3"' in run().err
    net.sgen["profile"] = "PV9"
    pp.to_json(net, "case.json")
    assert 'sgen-0: its profile "PV9" is not among' in run().err


def controlled_net(index):
    net = small_net()
    source = DFData(pd.DataFrame({"a": [0.1, 0.4, 0.2], "b": [0.3, 0.0, 0.5]}, index))
    ConstControl(net, "load", "p_mw", [0, 3], ["a", "b"], source, scale_factor=2)
    ConstControl(net, "load", "scaling", 1, "b", source)
    ConstControl(net, "sgen", "p_mw", 0, "a", source)
    ConstControl(net, "sgen", "q_mvar", 0, "b", source, in_service=False)
    ConstControl(net, "storage", "p_mw", net.storage.index, ["b"], source, scale_factor=-1)
    ConstControl(net, "line", "max_loading_percent", 0, "b", source, scale_factor=0, in_service=False)
    return net


def test_const_controls_give_pandapowers_flows(run):
    net = controlled_net(range(3))
    rows, _ = study(run, net, "--start", "29.03.2026 01:00", "--timezone", "Europe/Berlin", "--step-min", 60)
    assert list(rows.time.str[11:]) == ["01:00:00+01:00", "03:00:00+02:00", "04:00:00+02:00"]
    for step in range(3):
        for controller in net.controller.object[net.controller.in_service]:
            controller.time_step(net, step)
        assert (rows.p_mw[step], rows.q_mvar[step]) == flow(net)


def test_what_is_assumed_of_a_controllers_times_and_what_is_left_out_is_said(run):
    net = controlled_net(pd.date_range("2026-06-01", periods=3, freq="h", tz="Europe/Berlin"))
    net.controller.loc[5, "in_service"] = True
    rows, notes = study(run, net, "--steps", 2)
    assert list(rows.time) == ["2026-05-31T22:00:00Z", "2026-05-31T23:00:00Z"]
    assert "read as UTC" in notes
    assert "not: controller-5 (line.max_loading_percent)" in notes
    assert "taken to last 15 min" in study(run, controlled_net(range(3)))[1]
