"""A TSO may ask for more caution than the DSO has set, never for less."""

import pytest

from tests.service.harness import battery_case, push, region

STRICT = {"security": "n-1", "outage_loading_percent": 110}
ERRORS = {"errors": {"load_std_percent": 10}}


def statuses(http, name, query):
    """On every route that takes options."""
    answers = [
        http.get(f"/v1/grids/{name}/{view}?wait=60&{query}") for view in ("region", "headroom", "curve")
    ]
    answers.append(http.post(f"/v1/grids/{name}/dispatch?{query}", json={"p_mw": 1, "q_mvar": 0}))
    return {answer.status_code for answer in answers}


@pytest.mark.parametrize(
    ("stored", "query"),
    [
        ({}, "certify=false"),
        ({}, "certify=0&method=ac"),
        ({"settings": {"method": "ac", "certify": False}}, "method=fme"),
        ({}, "taps=fixed"),
        ({"settings": {"taps": "fixed"}}, "taps=regulated"),
        ({"settings": STRICT}, "security=n-0"),
        ({"settings": STRICT}, "outage_loading_percent=111"),
        ({}, "security=n-1&outage_loading_percent=120"),
        ({"forecast": ERRORS}, "risk=0.06"),
        ({"forecast": ERRORS}, "uncertainty=none"),
        ({"forecast": ERRORS, "settings": {"uncertainty": "joint"}}, "uncertainty=quantile"),
    ],
)
def test_a_tso_may_not_weaken_what_the_dso_has_set(service, name, stored, query):
    push(service.dso, name, battery_case() | stored)
    assert statuses(service.tso, name, query) == {403}
    assert service.dso.get(f"/v1/grids/{name}/region?wait=60&{query}").status_code == 200


@pytest.mark.parametrize(
    ("stored", "query"),
    [
        ({}, "security=n-1"),
        ({"settings": STRICT}, "outage_loading_percent=100"),
        ({"settings": {"certify": False}}, "certify=true"),
        ({"settings": {"certify": False}}, "certify=false"),
        ({"settings": {"method": "ac", "certify": False}}, "method=fme&certify=true"),
        ({"forecast": ERRORS}, "risk=0.01"),
    ],
)
def test_a_tso_may_ask_for_as_much_caution_or_more(service, name, stored, query):
    push(service.dso, name, battery_case() | stored)
    assert statuses(service.tso, name, query) == {200}


def test_a_higher_risk_is_a_tsos_own_choice_only_while_it_sets_no_margins(service, name):
    def status():
        return service.tso.get(f"/v1/grids/{name}/region?wait=60&risk=0.2").status_code

    push(service.dso, name, battery_case())
    assert status() == 200
    push(service.dso, name, {"forecast": ERRORS})
    assert status() == 403
    service.dso.delete(f"/v1/grids/{name}/forecast")
    assert status() == 200


@pytest.mark.parametrize("certify", [True, False])
def test_every_form_of_a_region_says_whether_it_is_certified(service, name, certify):
    def get(view):
        return service.tso.get(f"/v1/grids/{name}/{view}")

    push(service.dso, name, battery_case() | {"settings": {"certify": certify}})
    answers = [region(service.tso, name), region(service.tso, name, format="geojson")["properties"]]
    answers += [get(view).json() for view in ("headroom", "curve", "curve?format=pandapower")]
    assert [answer["certified"] for answer in answers] == [certify] * 5
    assert get("curve?format=csv").headers["x-certified"] == str(certify).lower()
    assert ("not certified" in get("curve?format=cgmes").text) is not certify
