"""Bytes to JSON, and telling formats apart."""

import gzip
import json
import pickle
from importlib.resources import files

import pytest

from pqflex import load_case
from pqflex.formats.text import decode_json, gunzip
from pqflex.model import InputError

IEEE33 = files("pqflex") / "data" / "ieee33.json"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_json_is_read_in_any_unicode_encoding(encoding):
    assert decode_json('{"bus":\r\n "Süd"}\r\n'.encode(encoding)) == {"bus": "Süd"}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b" \n", "empty"),
        (b'{"a": 1,\n "b": }', "line 2, column 7"),
        (b'{"a": [1,', "cut short"),
        (b'{"a": {"b": "}"},\n"b": 1,\n"\\u0061": 2}', 'line 3: the key "a" is given twice'),
        (b"[" * 33 + b"]" * 33, "nested more than 32"),
        (b"[" * 100_000, "nested more than 32"),
        (b"9" * 5000, "thousands of digits"),
        (b'"\\ud800"', "half of a character"),
        ('\n"Süd"'.encode("cp1252"), "line 2: byte 0xFC is not UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_json_is_refused_with_its_cause(data, message):
    with pytest.raises(InputError, match=message):
        decode_json(data)


def test_a_path_bytes_gzip_and_a_dict_give_one_case(tmp_path):
    data = IEEE33.read_bytes()
    packed = tmp_path / "any name"
    packed.write_bytes(gzip.compress(data[:99]) + gzip.compress(data[99:]))
    case = load_case(str(IEEE33))
    assert len(case.grid.buses) == 33
    assert case == load_case(data) == load_case(packed) == load_case(decode_json(data))


def test_gzip_that_is_cut_short_or_too_large_is_refused():
    packed = gzip.compress(bytes(1001))
    assert len(gunzip(packed, limit=1001)) == 1001
    with pytest.raises(InputError, match="more than 1,000 bytes"):
        gunzip(packed, limit=1000)
    with pytest.raises(InputError, match="cut short"):
        gunzip(packed[:-5])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pickle.dumps({}), "pickle"),
        (b"MATLAB 5.0 MAT-file", "savecase"),
        (b"id,bus\n1,2", "format is not known"),
    ],
)
def test_other_formats_are_named(data, message):
    with pytest.raises(InputError, match=message):
        load_case(data)


def test_a_pcc_that_a_case_does_not_have_is_refused():
    with pytest.raises(InputError, match='its PCC at bus "1"'):
        load_case(str(IEEE33), pcc=5)


@pytest.mark.parametrize("part", ["grid", "state", "forecast"])
def test_a_part_of_a_case_is_named_as_that(part):
    alone = json.loads(IEEE33.read_bytes())[part]
    with pytest.raises(InputError, match=f"only a .*{part}.*, not a case"):
        load_case(json.dumps(alone).encode())
