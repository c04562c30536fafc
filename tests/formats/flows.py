"""The power flow of an imported case."""

from pqflex.network import solve_operating_point


def flow_of(case):
    return solve_operating_point(case.grid, case.state)


def losses_kw(case):
    net_load_mw = sum(load.p_mw for load in case.state.loads) - sum(der.p_mw for der in case.state.ders)
    return 1000 * (flow_of(case).pcc_power.real - net_load_mw)


def by_id(elements):
    return {element.id: element for element in elements}


def noted(notes, words, element_id=""):
    return any(words in note and element_id in note for note in notes)
