"""A primary, its replicas and their sentinels, on loopback, set up as the deployment page says."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count, pairwise
from pathlib import Path
from types import SimpleNamespace

import redis
import trustme

from pqflex.service.runtime.programs import server_for
from tests.service.harness import Process, battery_case, free_port, least_rights, p_range, until

ADMIN = "admin-secret"
LOGIN = "pqflex:p%40ss%2Fword"
SENTINEL_RIGHTS = "+sentinel|master +sentinel|get-master-addr-by-name"


class Node(Process):
    def __init__(self, folder, program, lines, flags, ca):
        self.port = free_port()
        folder.mkdir()
        listen = f"port 0\ntls-port {self.port}" if ca else f"port {self.port}"
        common = [listen, "bind 127.0.0.1", f'dir "{folder}"', f"requirepass {ADMIN}"]
        (folder / "node.conf").write_text("\n".join([*common, *lines, ""]))
        url = f"redis://:{ADMIN}@127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(
            f"{url.replace('redis', 'rediss')}?ssl_ca_certs={ca}" if ca else url
        )
        super().__init__(folder, [program, folder / "node.conf", *flags])

    def start(self):
        super().start()
        until(self.client.ping)


class Replicated(ExitStack):
    """`servers[0]` is the first primary. Servers and sentinels have an ACL user with the least rights."""

    def __init__(self, folder, program=None, *, replicas=2, sentinels=3, down_after_ms=2000, tls=False):
        super().__init__()
        self._folder, self._program = Path(folder), program or server_for(Path(folder))
        self._ca, self._tls_lines = self._certificates() if tls else (None, [])
        self._fence = ["min-replicas-to-write 1"] if replicas > 1 else []
        with ExitStack() as self._starting:
            self.servers = [self._server("primary")]
            follow = f"replicaof 127.0.0.1 {self.servers[0].port}"
            self.servers += [self._server(f"replica-{n}", follow) for n in range(replicas)]
            until(lambda: self.in_step(self.servers[0], replicas))
            self.sentinels = [self._sentinel(n, sentinels // 2 + 1, down_after_ms) for n in range(sentinels)]
            for sentinel in self.sentinels:
                until(lambda sentinel=sentinel: self._knows_all(sentinel), 60)
            self.push(self._starting.pop_all())
        hosts = ",".join(f"127.0.0.1:{sentinel.port}" for sentinel in self.sentinels)
        self.url = f"redis+sentinel://{LOGIN}@{hosts}/grids"
        if tls:
            self.url = f"rediss+sentinel://{LOGIN}@{hosts}/grids?ssl_ca_certs={self._ca}"

    @staticmethod
    def in_step(server, replicas):
        pipe = server.client.pipeline(transaction=False).publish("in-step", "")
        return pipe.wait(replicas, 100).execute()[1] == replicas

    def primary(self):
        _, port = self.sentinels[-1].client.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "grids")
        return next(server for server in self.servers if server.port == int(port))

    def _certificates(self):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(ca := self._folder / "ca.pem")
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            own := ca.with_stem("own")
        )
        files = {"ca-cert": ca, "cert": own, "key": own}
        lines = [f'tls-{kind}-file "{file}"' for kind, file in files.items()]
        return ca, [*lines, "tls-replication yes", "tls-auth-clients no"]

    def _node(self, name, lines, *flags):
        node = Node(self._folder / name, self._program, [*self._tls_lines, *lines], flags, self._ca)
        self._starting.callback(node.client.close)
        self._starting.callback(node.kill)
        return node

    def _server(self, name, *lines):
        user = f"user pqflex on >p@ss/word {' '.join(least_rights())} +wait"
        durable = ["appendonly yes", "appendfsync always", 'save ""', "repl-diskless-sync-delay 0"]
        return self._node(name, [*durable, *self._fence, f"masterauth {ADMIN}", user, *lines])

    def _sentinel(self, number, quorum, down_after_ms):
        lines = [
            f"user pqflex on >p@ss/word {SENTINEL_RIGHTS}",
            f"user watcher on >other {SENTINEL_RIGHTS}",
            f"sentinel monitor grids 127.0.0.1 {self.servers[0].port} {quorum}",
            f"sentinel auth-pass grids {ADMIN}",
            f"sentinel down-after-milliseconds grids {down_after_ms}",
            "sentinel failover-timeout grids 10000",
        ]
        return self._node(f"sentinel-{number}", lines, "--sentinel")

    def _knows_all(self, sentinel):
        replicas = sentinel.client.sentinel_slaves("grids")
        linked = [replica for replica in replicas if replica["master-link-status"] == "ok"]
        others = sentinel.client.sentinel_master("grids")["num-other-sentinels"]
        return (len(linked), others) == (len(self.servers) - 1, len(self.sentinels) - 1)


class Traffic:
    """A DSO pushes states of `battery_case`, each with its own load, while a TSO polls."""

    def __init__(self, service, grid_id):
        self.pushes, self.polls = [], []  # The successful ones.
        self._service, self._path = service, f"/v1/grids/{grid_id}"
        self._done, self._pool = threading.Event(), ThreadPoolExecutor()

    def __enter__(self):
        self._running = [self._pool.submit(self._push), self._pool.submit(self._poll)]
        return self

    def __exit__(self, *_):
        self._done.set()
        self._pool.shutdown()
        for each in self._running:
            each.result()

    def until_more_regions(self, more):
        def published():
            return len({poll.region["revision"] for poll in list(self.polls)})

        wanted = published() + more
        until(lambda: published() >= wanted or any(each.done() for each in self._running), 120)

    def wrong_answers(self):
        """Revisions given twice, regions of another state, and old ones that pass for current."""
        wrong = [later for earlier, later in pairwise(self.pushes) if later.revision <= earlier.revision]
        loads = {push.revision: push.load_mw for push in self.pushes}
        for poll in self.polls:
            region = poll.region
            if region["revision"] < poll.acknowledged and not region["pending"]:
                wrong.append(poll)
            if (
                region["revision"] in loads
                and abs(p_range(region)[0] + 0.5 - loads[region["revision"]]) > 1e-3
            ):
                wrong.append(poll)
        return wrong

    def _push(self):
        for load_mw in count(1):
            answer = self._service.dso.put(f"{self._path}/state", json=battery_case(load_mw)["state"])
            assert answer.status_code in (202, 503), answer.text
            if answer.is_success:
                revision = answer.json()["revision"]
                self.pushes.append(SimpleNamespace(time=time.monotonic(), revision=revision, load_mw=load_mw))
            if self._done.wait(0.02):
                return

    def _poll(self):
        while not self._done.wait(0.02):
            acknowledged = self.pushes[-1].revision if self.pushes else 0
            answer = self._service.tso.get(f"{self._path}/region")
            assert answer.status_code in (200, 503), answer.text
            if answer.is_success:
                poll = SimpleNamespace(time=time.monotonic(), acknowledged=acknowledged, region=answer.json())
                self.polls.append(poll)
