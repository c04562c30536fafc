import os
import subprocess
import sys
import time

import numpy as np
import pytest

from pqflex.compiled import cache, dispatchers
from pqflex.compiled.locator import ContentLocator

VALUES = np.array([100.0, 1.0, 2.0])  # Twice the sum of all but the first is 6.


def was_loaded(function):
    return bool(function._for_python.stats.cache_hits)


@pytest.mark.usefixtures("warnings_are_errors")
def test_code_is_compiled_once_whatever_happens_to_the_rest_of_its_file(toy):
    assert toy().total(VALUES) == 6
    edited = toy("FACTOR = 2.0", "# A remark.\nOTHER = 1\nFACTOR = 2.0")
    assert (edited.total(VALUES), was_loaded(edited.total)) == (6, True)


@pytest.mark.parametrize(
    ("old", "new", "expected"), [("FACTOR * value", "FACTOR + value", 7), ("FACTOR = 2.0", "FACTOR = 3.0", 9)]
)
def test_a_changed_callee_or_constant_is_never_run_in_its_old_form(toy, old, new, expected):
    toy().total(VALUES)
    assert toy(old, new).total(VALUES) == expected


def test_a_record_whose_fields_change_places_is_read_right(toy):
    first = toy()
    assert first.width(first.Span(low=1.0, high=4.0)) == 3
    swapped = toy("low: float\n    high: float", "high: float\n    low: float")
    assert swapped.width(swapped.Span(low=1.0, high=4.0)) == 3


def test_every_process_gives_the_numerics_the_same_digests():
    script = """
import gc, pqflex.methods.warmup
from pqflex.compiled.source import Source
print(sorted(found.digest for found in gc.get_objects() if issubclass(type(found), Source)))
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second
    assert first.count(b",") > 100


@pytest.mark.usefixtures("warnings_are_errors")
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_made_anew(toy, empty_cache, pattern):
    toy().total(VALUES)
    next(empty_cache.rglob(pattern)).write_bytes(b"damaged")
    assert toy().total(VALUES) == 6
    again = toy()
    assert (again.total(VALUES), was_loaded(again.total)) == (6, True)


@pytest.mark.filterwarnings("ignore:numba .* does not take pqflex's tuning")
@pytest.mark.parametrize("change", ["option", "locator", "saving"])
def test_a_numba_whose_insides_have_changed_still_computes_and_caches(toy, monkeypatch, change):
    if change == "option":
        monkeypatch.setitem(dispatchers.TUNING, "an_option_that_is_gone", True)
    else:
        monkeypatch.delattr(
            ContentLocator, "get_source_stamp" if change == "locator" else "ensure_cache_path"
        )
    assert toy().total(VALUES) == 6
    again = toy()
    assert (again.total(VALUES), was_loaded(again.total)) == (6, True)
    assert toy("FACTOR * value", "FACTOR + value").total(VALUES) == 7


def test_a_numba_that_announces_nothing_still_computes(toy, monkeypatch):
    monkeypatch.setattr("numba.core.event.broadcast", lambda event: None)
    monkeypatch.setattr("numba.core.event.TimingListener.done", False)
    assert toy().total(VALUES) == 6


def test_a_cache_that_cannot_be_made_does_not_stop_the_computation(toy, empty_cache):
    empty_cache.write_text("a file in the folder's place")
    assert toy().ratio(1.0, 4.0) == 0.25
    assert not cache.is_kept()


def test_code_that_nothing_has_loaded_for_a_month_is_deleted_and_others_files_stay(toy, empty_cache):
    used = toy()
    used.total(VALUES)
    unused, foreign = empty_cache / ("a" * 16), empty_cache / ("b" * 16)
    for folder, name in ((unused, "old.py311.nbi"), (foreign, "notes.txt")):
        folder.mkdir()
        (folder / name).touch()
    for folder in empty_cache.iterdir():
        os.utime(folder, (time.time() - 31 * 86_400,) * 2)
    cache.prune.cache_clear()
    later = toy()
    later.total(VALUES)
    later.ratio(1.0, 2.0)
    kept = {folder.name for folder in empty_cache.iterdir()}
    assert kept == {used.total.digest, later.ratio.digest, foreign.name}
