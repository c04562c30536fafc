"""The options that a net saves for its power flow, in `user_pf_options`."""

from pqflex.formats.importers.draft import Draft
from pqflex.formats.importers.pandapower.tables import Net

_HONOURED = {  # with pandapower's defaults
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "delta": 0,
    "delta_q": 0,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "trafo3w_losses": "hv",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}
_NOT_HONOURED = {
    "ac": True,
    "distributed_slack": False,
    "mode": "pf",
    "run_control": False,
    "tdpf": False,
    "trafo_loading": "current",
}
_WITHOUT_EFFECT = {  # on the solution. Those of tdpf count only with it
    *("algorithm", "check_connectivity", "copy_constraints_to_ppc", "init", "init_results", "init_va_degree"),
    *("init_vm_pu", "lightsim2grid", "max_iteration", "numba", "only_v_results", "permc_spec", "recycle"),
    *("tdpf_delay_s", "tdpf_update_r_theta", "tolerance_mva", "use_umfpack", "v_debug"),
}


def note_options(net: Net, draft: Draft) -> None:
    for name, value in net.options.values.items():
        if name in _WITHOUT_EFFECT or value is None:
            continue
        setting = f"{name:.40}={value!s:.40}"
        if isinstance(value, str | int | float) and value == (_HONOURED | _NOT_HONOURED).get(name):
            continue
        if name in _HONOURED:
            draft.notes.add("The net's saved power flow options are followed", setting)
        else:
            draft.notes.add(
                "Saved power flow options are not followed, so pandapower's results may differ", setting
            )
