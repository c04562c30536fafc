"""Who may connect, and with what the gateway reads the service."""

import socket
import ssl
from contextlib import ExitStack

import pytest
import trustme

from pqflex.gateway.station import MAX_MASTERS
from tests.gateway.masters import LOOPBACK, STARTDT, Gateway, PlainMaster, interrogation
from tests.service.harness import DSO_TOKEN, TOKENS, Service, run_pqflex, until

STATIONS = {"guarded": 1}


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    """The paths of a CA, of what it has issued to each party, and of a stranger's certificate."""
    folder, ca = tmp_path_factory.mktemp("pem"), trustme.CA()
    blobs = {"ca": ca.cert_pem}
    for name, issuer in {"server": ca, "client": ca, "stranger": trustme.CA()}.items():
        issued = issuer.issue_cert(LOOPBACK, common_name=name)
        blobs |= {name: issued.cert_chain_pems[0], f"{name}-key": issued.private_key_pem}
    for name, blob in blobs.items():
        blob.write_to_path(folder / f"{name}.pem")
    return {name: str(folder / f"{name}.pem") for name in blobs}


def serving_tls(pem):
    return ["--tls-cert", pem["server"], "--tls-key", pem["server-key"], "--tls-client-ca", pem["ca"]]


def is_served(master, context=None):
    """A master gets its whole interrogation, or not one frame."""
    with master:
        try:
            if context:
                master.socket = context.wrap_socket(master.socket, server_hostname=LOOPBACK)
            master.control(STARTDT)
            master.send(interrogation(1))
            if master.receive() is None:
                return False
            assert [master.receive()[2] for _ in range(4)] == [7, 20, 20, 10]
            return True
        except (ConnectionError, ssl.SSLError):
            return False


def test_only_allowed_peers_are_served_and_only_so_many(service, tmp_path):
    flags = ["--allow", "127.0.0.2", "--allow", "::1,127.0.1.0/24", "--t3", 3600]
    with Gateway(tmp_path, service.url, STATIONS, *flags) as gateway, ExitStack() as stack:
        port, peers = gateway.ready().port, ["127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.1.9"]
        assert [is_served(PlainMaster(port, peer)) for peer in peers] == [False, True, False, True]
        assert [entry["peer"] for entry in gateway.logged("master refused")] == peers[::2]
        until(lambda: len(gateway.logged("master disconnected")) == 2)
        masters = [stack.enter_context(PlainMaster(port, peers[1])).start() for _ in range(MAX_MASTERS)]
        assert not is_served(PlainMaster(port, peers[1]))
        masters[0].socket.close()
        assert until(lambda: is_served(PlainMaster(port, peers[1])))


def test_tls_serves_only_masters_with_a_certificate_of_the_ca(service, tmp_path, pem):
    def context(name=None):
        made = ssl.create_default_context(cafile=pem["ca"])
        if name:
            made.load_cert_chain(pem[name], pem[f"{name}-key"])
        return made

    # c104 2.2.1 cannot be the master here: as a client, it gives up every handshake by itself.
    with Gateway(tmp_path, service.url, STATIONS, *serving_tls(pem)) as gateway:
        gateway.ready()
        contexts = [context("client"), context("stranger"), context(), None]
        assert [is_served(PlainMaster(gateway.port), each) for each in contexts] == [
            True,
            False,
            False,
            False,
        ]
        reasons = [entry["reason"] for entry in gateway.logged("TLS handshake failed")]
        assert ("verify failed" in reasons[0], "did not return a certificate" in reasons[1]) == (True, True)
        with PlainMaster(gateway.port) as silent:
            silent.socket = context("client").wrap_socket(silent.socket, server_hostname=LOOPBACK)
            silent.start()
            assert gateway.stop() == 0


def test_the_gateway_reads_a_service_that_has_a_private_ca_and_demands_a_certificate(tmp_path, pem):
    flags = ["--service-ca", pem["ca"], "--service-cert", pem["client"], "--service-key", pem["client-key"]]
    with Service(tmp_path, "--workers", 0, *serving_tls(pem), **TOKENS) as service:
        url = service.url.replace("http", "https")
        with Gateway(tmp_path, url, STATIONS, *flags) as trusting, Gateway(tmp_path, url, STATIONS) as wary:
            trusting.once(lambda: trusting.logged("service available"))
            until(lambda: "CERTIFICATE_VERIFY_FAILED" in wary.ready().output)
            assert not wary.logged("service available")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"PQFLEX_TSO_TOKEN": DSO_TOKEN}, "holds a DSO's token"),
        ({"PQFLEX_DSO_TOKEN": DSO_TOKEN}, "needs a valid token in PQFLEX_TSO_TOKEN"),
    ],
)
def test_the_gateway_will_not_run_on_a_dsos_token(service, tmp_path, settings, message):
    with Gateway(tmp_path, service.url, STATIONS, **{"PQFLEX_TSO_TOKEN": ""} | settings) as gateway:
        assert gateway.popen.wait(120) == 2
        assert (message in gateway.output, DSO_TOKEN in gateway.output) == (True, False)


def test_a_port_that_is_taken_is_reported(service):
    with socket.create_server((LOOPBACK, 0)) as taken:
        flags = ["--url", service.url, "--grid=a=1", "--host", LOOPBACK, "--port", taken.getsockname()[1]]
        result = run_pqflex("iec104", *flags, **TOKENS, no_proxy="*")
    assert (result.returncode, result.stderr.startswith("error: cannot listen on 127.0.0.1")) == (2, True)
