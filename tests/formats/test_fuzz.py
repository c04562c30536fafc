"""Whatever is done to a file, it is read or refused with an InputError."""

import copy
import json
import os
import random
import re

import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

from pqflex.formats import add_tables, import_case
from pqflex.model import InputError
from tests.formats import test_pandapower_flows as pandapower_nets
from tests.formats import test_power_grid_model as pgm
from tests.formats.test_imported_regulators import tap_regulator, twins
from tests.formats.test_matpower import SMALL
from tests.formats.test_tables import CASE, SAVED

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

ROUNDS = int(os.environ.get("PQFLEX_FUZZ_ROUNDS", "400"))
PIECES = [
    *(bytes([byte]) for byte in b"\n\r\t\0\xff\x81 ,;:'\"%.-+*/^=()[]{}\\0129e"),
    *b"1e999 1e-320 -1 NaN Inf ... end [] (:,:) mpc.bus sqrt( 1:1e9 %{ \xef\xbb\xbf kW q05 sample".split(),
]
VALUES = [
    None,
    True,
    0,
    -1,
    1,
    2,
    0.5,
    1e-320,
    1e200,
    -1e200,
    10**400,
    float("nan"),
    float("inf"),
    "",
    "x",
    [],
    [[]],
    {},
    {"a": 1},
]


def damaged_bytes(data, chance):
    tokens = re.findall(rb"[\w.]+|.", data, re.DOTALL)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(tokens))
        tokens[at : at + chance.randint(0, 2)] = [chance.choice(chance.choice([PIECES, tokens, [b""]]))]
    return b"".join(tokens)


def places_in(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places_in(node[key])


def damaged_json(document, chance):
    document = json.loads(json.dumps(document))
    for _ in range(chance.randint(1, 2)):
        node, key = chance.choice(list(places_in(document)) or [([0], 0)])
        if chance.random() < 0.1:
            del node[key]
        else:
            node[key] = copy.deepcopy(chance.choice(VALUES))
    return json.dumps(document).encode()


def assert_read_or_refused(read, damage, sample):
    outcomes = set()
    for seed in range(ROUNDS):
        try:
            read(damage(sample, random.Random(seed)))
            outcomes.add("read")
        except InputError as error:
            outcomes.add("refused" if str(error) else "refused without a reason")
    assert outcomes == {"read", "refused"}


def test_damaged_matpower_files():
    footer = """define_constants; mpc.names = {'a'; 'b'};
        mpc.bus(:, [PD QD]) = mpc.bus(1:end, [PD, QD]) / (2^2 * cos(0.1));"""
    assert_read_or_refused(import_case, damaged_bytes, (SMALL + footer).encode())


def test_damaged_json_text():
    assert_read_or_refused(import_case, damaged_bytes, CASE.model_dump_json().encode())


def test_damaged_power_grid_model_files():
    more = (
        pgm.three_windings()
        | pgm.ADDITIONS["four-wire line"]
        | pgm.ADDITIONS["generic branch"]
        | pgm.ADDITIONS["unbalanced load"]
        | tap_regulator(40, line_drop_compensation_r=0.01)
        | {
            "voltage_regulator": [
                {"id": 51, "regulated_object": 14, "status": 1, "u_ref": 1.05, "q_max": 1e6}
            ]
        }
    )
    assert_read_or_refused(import_case, damaged_json, json.loads(pgm.data_set(**more)))


def test_damaged_pandapower_files():
    net = pandapower_nets.with_three_windings(tap_changer_type="Ideal")
    for name in (
        "open line switch",
        "charging storage",
        "scaled sgen",
        "gen holding a voltage",
        "motor",
        "impedance",
        "stepped shunt",
    ):
        pandapower_nets.CHANGES[name](net)
    assert_read_or_refused(import_case, damaged_json, as_plain_json(net))


def test_damaged_pandapower_controllers_and_options():
    net = twins()
    net.trafo = net.trafo.assign(autoTap=1, autoTapSide="lv", autoTapSetp=1.02, tap_side=["hv", "lv"])
    DiscreteTapControl(net, [0], 1.0, 1.03)
    document = as_plain_json(net)
    members = document["_object"]
    controller = members["controller"]["_object"]["data"][0][0]
    controller["_object"] = json.loads(controller["_object"])
    members["user_pf_options"] = {"enforce_q_lims": True, "switch_rx_ratio": 1, "trafo3w_losses": "star"}
    assert_read_or_refused(import_case, damaged_json, document)


def as_plain_json(net):
    tables = json.loads(pp.to_json(net))["_object"]
    filled = {
        name: table for name, table in tables.items() if hasattr(net[name], "columns") and len(net[name])
    }
    plain = {
        name: {"_class": "DataFrame", "_object": json.loads(table["_object"])}
        for name, table in filled.items()
    }
    return {"_class": "pandapowerNet", "_object": plain}


@pytest.mark.parametrize(
    ("kind", "table"),
    [
        ("state", SAVED["kW in headings"]),
        ("state", SAVED["a row of units"]),
        ("ders", b"id,bus,kind,s_max_kva,controllable,p_kw\nb,1,battery,250.5,yes,-20\n"),
        ("forecast", b"id,q05_mw,q50_mw,probability,p_mw,sample_1_mw\npv,0.1,0.2,90%,0.3,\n"),
    ],
    ids=["state", "units row", "ders", "forecast"],
)
def test_damaged_tables(kind, table):
    assert_read_or_refused(lambda data: add_tables(CASE, **{kind: data}), damaged_bytes, table)
