"""A net that pandapower saved as a workbook gives the case of the net itself."""

import io

import openpyxl
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

from pqflex.formats import import_case
from pqflex.model import InputError
from tests.formats.flows import flow_of
from tests.formats.nets import assert_same_flow, feeder, published

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def saved(net, **options):
    file = io.BytesIO()
    pp.to_excel(net, file, **options)
    return file.getvalue()


def edited(data, change):
    book, file = openpyxl.load_workbook(io.BytesIO(data)), io.BytesIO()
    change(book)
    book.save(file)
    return file.getvalue()


def cell(sheet, column, row=2):
    return sheet.cell(row, [heading.value for heading in sheet[1]].index(column) + 1)


@pytest.fixture(scope="module")
def net():
    net = feeder()
    net.f_hz, net.ext_grid["name"] = 60, "007"
    pp.create_gen(net, 3, 1, vm_pu=1.03, min_q_mvar=-0.3, max_q_mvar=0.3, max_p_mw=float("inf"))
    pp.create_sgen(net, 2, 0.5, sn_mva=2, max_p_mw=1.5, type="PV", index=17)
    pp.create_load(net, 2, 4, in_service=False)
    pp.create_switch(net, 1, 3, "b", closed=False)
    DiscreteTapControl(net, 0, 1.0, 1.03)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    return net


@pytest.fixture(scope="module")
def workbook(net):
    return saved(net)


def assert_same_import(data, net):
    (case, notes), (expected, expected_notes) = import_case(data, pcc="007"), import_case(net)
    assert (case.grid, case.state.ders, case.state.loads) == (
        expected.grid,
        expected.state.ders,
        expected.state.loads,
    )
    assert notes == expected_notes


def test_a_workbook_keeps_controllers_options_and_the_frequency(net, workbook):
    assert_same_import(workbook, net)
    assert_same_import(saved(net, include_empty_tables=True), net)


def test_a_published_grid_has_pandapowers_flow_as_a_workbook():
    net = published("cigre-mv")
    case, _ = assert_same_flow(net, saved(net))
    assert flow_of(case).pcc_power == pytest.approx(flow_of(import_case(net).case).pcc_power, rel=1e-12)


def with_titles(book):
    for sheet in book:
        sheet.insert_rows(1, 2)
        sheet["A1"] = "Grid North, June"


def with_gaps(book):
    for sheet in book:
        sheet.insert_rows(2)
        sheet.insert_cols(3)
        sheet.insert_cols(1)


def as_text(book):
    for name in "bus", "line", "load", "switch", "parameters", "user_pf_options":
        for row in book[name].iter_rows():
            for one in row:
                one.value = None if one.value is None else f" {one.value} "


def with_headings_as_words_and_units(book):
    for name in "bus", "load", "gen":
        sheet = book[name]
        sheet.insert_rows(2)
        for heading in sheet[1]:
            heading.value = heading.value and heading.value.replace("_", " ").title()
            sheet.cell(2, heading.column, "-")


def with_the_index_last(book):
    for name in "bus", "sgen":
        book[name].move_range("A1:A9", cols=book[name].max_column)


def hidden(book):
    book["load"].sheet_state = "hidden"


def with_a_sheet_of_remarks(book):
    sheet = book.create_sheet("Remarks", 0)
    for row in ["Who", "What", "What"], [None, "check bus 3", "=1+1"]:
        sheet.append(row)


@pytest.mark.parametrize(
    "change",
    [
        with_titles,
        with_gaps,
        as_text,
        with_headings_as_words_and_units,
        with_the_index_last,
        hidden,
        with_a_sheet_of_remarks,
    ],
)
def test_an_edited_workbook_gives_the_same_case(net, workbook, change):
    assert_same_import(edited(workbook, change), net)


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("p_mw", 2, "=2*3", 'sheet "load", row 2: the formula under "p_mw" has no saved result'),
        ("p_mw", 2, "6,000", "load-0: p_mw must be a number, not '6,000'"),
        ("bus", 9, 3, 'sheet "load", row 9: .* index must be a whole number, not an empty cell'),
        ("q_mvar", 1, "p_mw", 'has the column "p_mw" twice'),
    ],
)
def test_a_fault_in_a_sheet_is_refused_by_its_place(workbook, column, row, value, message):
    data = edited(workbook, lambda book: setattr(cell(book["load"], column, row), "value", value))
    with pytest.raises(InputError, match=message):
        import_case(data)


def test_a_workbook_of_tables_is_no_grid():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.title = "state"
    book.active.append(["bus", "p_mw"])
    book.save(file)
    with pytest.raises(InputError, match=r'no grid.*"state".*as a table'):
        import_case(file.getvalue())
