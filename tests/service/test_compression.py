import gzip
import json

import pytest

from pqflex.service.api.compression import prefers_gzip
from tests.service.harness import battery_case, case, metric, moment, push, region, until

PLAIN, GZIP = {"Accept-Encoding": "identity"}, {"Accept-Encoding": "gzip"}


def raw(http, path, headers):
    with http.stream("GET", path, headers=headers) as response:
        return response, b"".join(response.iter_raw())


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("", False),
        ("br, deflate", False),
        ("gzip;q=0", False),
        ("gzip; q=0.0, *", False),
        ("*;q=0", False),
        ("gzip;q=0.2, identity;q=0.8", False),
        ("GZIP", True),
        ("x-gzip", True),
        ("br;q=1.0,\tgzip;q=0.5", True),
        ("*", True),
        ("identity;q=0.5, *", True),
    ],
)
def test_gzip_is_chosen_by_the_q_values(header, expected):
    assert prefers_gzip(header) is expected


@pytest.mark.parametrize("role", ["dso", "tso"])
@pytest.mark.parametrize("path", ["region", "region?format=geojson", "history/4"])
def test_a_gzipped_region_is_the_plain_one_under_a_tag_of_its_own(service, name, role, path):
    push(service.dso, name, case() | {"settings": {"detail": True, "segments": 128}})
    region(service.dso, name)
    http, path = getattr(service, role), f"/v1/grids/{name}/{path}"
    (plain, text), (packed, data) = raw(http, path, PLAIN), raw(http, path, GZIP)
    assert (gzip.decompress(data), len(data) < 0.7 * len(text)) == (text, True)
    assert (plain.headers.get("content-encoding"), packed.headers["content-encoding"]) == (None, "gzip")
    for asked, own, other in (PLAIN, plain, packed), (GZIP, packed, plain):
        same = http.get(path, headers=asked | {"If-None-Match": own.headers["etag"]})
        assert (same.status_code, same.headers["etag"]) == (304, own.headers["etag"])
        assert "Accept-Encoding" in same.headers["vary"] == own.headers["vary"]
        assert http.get(path, headers=asked | {"If-None-Match": other.headers["etag"]}).status_code == 200


def test_a_tso_is_never_served_the_dsos_compressed_detail(service, name):
    push(service.dso, name, battery_case() | {"settings": {"detail": True}})
    assert "secret" in json.dumps(region(service.dso, name))
    assert b"secret" not in gzip.decompress(raw(service.tso, f"/v1/grids/{name}/region", GZIP)[1])


def test_a_revision_is_compressed_once_although_its_flags_change(service, name):
    data = battery_case() | {"settings": {"max_age_s": 102}}
    data["state"]["time"] = moment(-100)
    before = metric(service.anonymous, "pqflex_region_compressions_total")
    push(service.dso, name, data)
    until(lambda: region(service.tso, name)["stale"], pause=0.2)
    assert region(service.dso, name)["stale"]
    assert metric(service.anonymous, "pqflex_region_compressions_total") == before + 1
