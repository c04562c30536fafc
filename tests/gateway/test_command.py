"""The command's flags. Nothing listens here: the tests stop where the gateway would start."""

import ipaddress
import os
import sys

import pytest
import trustme
from typer.testing import CliRunner

from pqflex.cli import app
from pqflex.gateway import process, tls
from pqflex.model import InputError
from pqflex.service.common import logs

URL, GRID = "--url=http://127.0.0.1:8000", "--grid=north=1"


@pytest.fixture
def read(monkeypatch):
    """The source and the listener that the command makes of its flags and variables."""
    started = []
    monkeypatch.setattr(process, "run_gateway", lambda *settings: started.append(settings))
    monkeypatch.setattr(logs, "configure", lambda _: None)
    for name in [name for name in os.environ if name.startswith("PQFLEX_")]:
        monkeypatch.delenv(name)

    def read(*flags, **variables):
        result = CliRunner().invoke(app, ["iec104", *flags], env=variables, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return started[-1]

    return read


def test_it_listens_on_loopback_even_where_the_service_is_told_otherwise(read):
    _, listener = read(URL, GRID, PQFLEX_HOST="0.0.0.0", PQFLEX_PORT="8000")
    assert (listener.host, listener.port) == ("127.0.0.1", 2404)
    assert tuple(vars(listener.link).values()) == (12, 8, 15, 10, 20)


def test_variables_stand_in_for_flags(read):
    source, listener = read(
        PQFLEX_IEC104_URL="http://api:8000",
        PQFLEX_IEC104_GRID="north=1 a=b=2",
        PQFLEX_IEC104_HOST="0.0.0.0",
        PQFLEX_IEC104_ALLOW="192.0.2.7, 2001:db8::/32",
        PQFLEX_TSO_TOKEN="secret\r\n",
    )
    assert (source.grids, source.token) == ({1: "north", 2: "a=b"}, "secret")
    assert listener.allowed == [ipaddress.ip_network("192.0.2.7/32"), ipaddress.ip_network("2001:db8::/32")]
    assert "secret" not in repr(source)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--grid=south", "write ID=COMMON_ADDRESS"),
        ("--grid=2=south", "write ID=COMMON_ADDRESS"),
        ("--grid==2", "write ID=COMMON_ADDRESS"),
        ("--grid=south=0", "from 1 to 65534"),
        ("--grid=south=65535", "from 1 to 65534"),
        ("--grid=south=1", '"north" has the common address 1'),
        ("--grid=a/b=2", 'no "/"'),
        ("--url=localhost:8000", "such as http://"),
        ("--url=http://localhost:port", "such as http://"),
        ("--url=http://me:secret@localhost", "no user or password"),
        ("--host=0.0.0.0", "must know its masters"),
        ("--host=::", "must know its masters"),
        ("--host=", "is empty"),
        ("--allow=scada.example", "scada.example"),
        ("--allow=192.0.2.7/24", "host bits"),
        ("--allow=", "names no address"),
        ("--t2=15", "shorter than --t1"),
        (f"--tls-client-ca={__file__}", "need --tls-cert"),
        (f"--service-key={__file__}", "needs --service-cert"),
        (f"--service-ca={__file__}", "https://"),
    ],
)
def test_a_bad_flag_is_refused_with_the_way_out(read, flag, message):
    with pytest.raises(InputError, match=message):
        read(URL, GRID, flag)


def test_a_token_that_no_header_can_hold_is_refused_without_being_shown(read):
    with pytest.raises(InputError, match="copy it again") as refusal:
        read(URL, GRID, PQFLEX_TSO_TOKEN="“secret”")
    assert "secret" not in str(refusal.value)


def test_without_the_extra_the_error_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "hat", None)
    with pytest.raises(InputError, match=r"pip install 'pqflex\[iec104\]'"):
        read(URL, GRID)


def test_a_certificate_with_anothers_key_is_refused_by_name(tmp_path):
    ca, files = trustme.CA(), tls.Tls(tmp_path / "cert.pem", tmp_path / "key.pem")
    ca.issue_cert("127.0.0.1").cert_chain_pems[0].write_to_path(files.cert)
    ca.issue_cert("127.0.0.1").private_key_pem.write_to_path(files.key)
    with pytest.raises(InputError, match=r"cert\.pem cannot be used .* its own key"):
        tls.for_masters(files)
