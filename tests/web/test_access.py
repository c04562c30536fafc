"""Tokens, odd names, the keyboard and a narrow screen."""

import hashlib
import json
from urllib.parse import quote
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from tests.service.harness import DSO_TOKEN, TSO_TOKEN, battery_case, push
from tests.web.screen import rated_case, series

ODD_GRID = "<img src=x onerror=alert(1)> \"Süd\" & 'Ost' ?a=1#b %41 +" + "W" * 60
ODD_ELEMENT = "<b id=bold>x</b><script>alert(1)</script>" + "W" * 60


def test_a_wrong_token_is_refused_and_a_right_one_stays_out_of_addresses(screen, dso, name):
    push(dso, name, battery_case())
    screen.visit()
    screen.sign_in("wrong € token")
    expect(screen["#token-fault"]).to_have_text("The service does not accept this token.")
    screen.sign_in(f" Bearer {TSO_TOKEN} ")
    screen.says("Live")
    expect(screen["#identity"]).to_contain_text("TSO")
    expect(screen["#add-grid"]).to_be_hidden()
    assert screen.asked_for(TSO_TOKEN) == []
    assert TSO_TOKEN not in screen.page.url + screen.page.evaluate("JSON.stringify(localStorage)")
    screen.press("Sign out")
    screen.page.reload()
    expect(screen["#sign-in"]).to_be_visible()


def test_a_token_sees_only_its_grids_and_revoking_it_clears_the_page(screen, site, dso, tmp_path):
    for grid in ("north", "south"):
        push(dso, grid, battery_case())
    tokens, digest = tmp_path / "tokens.toml", hashlib.sha256(b"scoped").hexdigest()
    tokens.write_text(f'[[tokens]]\nname = "desk"\nrole = "tso"\nsha256 = "{digest}"\ngrids = ["south"]\n')
    with site.another_api(PQFLEX_TOKENS_FILE=tokens, PQFLEX_DSO_TOKEN=DSO_TOKEN) as api:
        screen.url = api.alive().url
        screen.open("north", "scoped", status="Not allowed")
        screen["#grid"].select_option("south")
        screen.says("Live")
        expect(screen["#grid option"]).to_have_text(["south"])
        tokens.write_text("tokens = []\n")
        expect(screen["#token-fault"]).to_contain_text("does not accept")
        expect(screen["#plane .shape"]).to_have_count(0)


def test_a_service_without_tokens_asks_for_none(screen, site, dso, name):
    push(dso, name, battery_case())
    with site.another_api() as api:
        screen.url = api.alive().url
        screen.visit()
        screen.says("Live")
        expect(screen["#sign-out"]).to_be_hidden()


@pytest.mark.parametrize("width", [320, 1280])
def test_names_that_look_like_markup_stay_text_and_fit_the_screen(screen, dso, width):
    text = json.dumps(rated_case(load_mw=1))
    data = json.loads(text.replace("secret-battery", ODD_ELEMENT).replace("secret-line", f"L{ODD_ELEMENT}"))
    push(dso, quote(ODD_GRID, safe=""), data)
    screen.page.set_viewport_size({"width": width, "height": 700})
    screen.open(token=DSO_TOKEN)
    screen.page.reload()
    screen.says("Live")
    screen.check(1.5, 0)
    expect(screen["#limits li"]).to_contain_text([ODD_ELEMENT])
    expect(screen["#setpoints tbody th"]).to_have_text(ODD_ELEMENT)
    expect(screen["#region-title bdi"]).to_have_text(ODD_GRID)
    expect(screen["main img, main script, #bold"]).to_have_count(0)
    assert screen.fits_its_width()
    filename, picture = screen.download("This chart, SVG")
    assert filename.startswith("_img_src_x")
    assert ODD_GRID in "".join(ElementTree.fromstring(picture).itertext())


def test_everything_works_by_keyboard_on_a_narrow_screen(screen, dso):
    push(dso, "north", battery_case(load_mw=5))
    push(dso, "south", rated_case(load_mw=1))
    dso.put("/v1/grids/south/series", json=series([0.2, 0.4])).raise_for_status()
    screen.page.set_viewport_size({"width": 360, "height": 740})
    keyboard = screen.page.keyboard

    def tab_to(selector, *keys, by="Tab"):
        expect(screen[selector]).to_be_visible()
        for _ in range(20):
            if not screen[f"{selector}:focus"].count():
                keyboard.press(by)
        expect(screen[f"{selector}:focus-visible"]).to_be_focused()
        for key in keys:
            keyboard.press(key)

    screen.visit()
    tab_to("#token", *TSO_TOKEN, "Enter")
    screen.says("Live")
    tab_to("#grid", "ArrowDown", by="Shift+Tab")
    screen.shows("Operating point", "1.000")
    tab_to("#show-methods", "Space")
    expect(screen["#plane .ac"]).to_have_count(1)
    tab_to("#plane", "ArrowLeft", "ArrowLeft", "ArrowUp", "Enter")
    screen.answers("Deliverable")
    assert float(screen["#check-p"].input_value()) < 1
    assert float(screen["#check-q"].input_value()) > 0
    with screen.page.expect_download():
        tab_to("#download button", "Enter")
    tab_to("#step", "ArrowRight")
    screen.shows("Expected point", "0.400")
    assert screen.fits_its_width()
    tab_to("#to-live", "Enter", by="Shift+Tab")
    screen.says("Live")
    expect(screen["#plane"]).to_be_focused()
