"""The folders that keep compiled code: one for each function, named by its digest."""

import atexit
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import platformdirs

KEPT_UNUSED_S = 30 * 86_400
LONGEST_WAIT_S = 300  # A process that was suspended may hold a lock for ever.
_DIGEST = re.compile(r"[0-9a-f]{16}")
_OURS = {".nbi", ".nbc", ".lock", ".plain"}


def wanted_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("pqflex")).absolute()


@cache
def cache_folder() -> Path:
    """Where compiled code is written: the wanted folder if it can be, or else a temporary one."""
    try:
        wanted_folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=wanted_folder()).close()
    except OSError:
        temporary = tempfile.mkdtemp(prefix="pqflex-")
        atexit.register(shutil.rmtree, temporary, ignore_errors=True)
        return Path(temporary)
    return wanted_folder()


def is_kept() -> bool:
    """Whether what is compiled now is there for the next process."""
    return cache_folder() == wanted_folder()


def folder_of(digest: str) -> Path:
    """Code that was compiled ahead is used even where nothing can be written, as in a read-only image."""
    folder = wanted_folder() / digest
    with suppress(OSError):
        os.utime(folder)
    return folder if os.path.isdir(folder) else cache_folder() / digest


@contextmanager
def locked(path: Path, *, wait: bool) -> Iterator[bool]:
    """Gives False if the lock is taken and we are not to wait. It only saves work, so it may fail."""
    from filelock import FileLock, Timeout  # Slow to import, and needed only to compile.

    with ExitStack() as stack:
        free = True
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path, timeout=LONGEST_WAIT_S if wait else 0))
        except Timeout:
            free = wait
        except (OSError, NotImplementedError):
            pass
        yield free


@cache
def prune() -> None:
    """Delete the code that no process has loaded for a month. The cache may hold others' files too."""
    for folder in cache_folder().glob("?" * 16):
        with suppress(OSError):
            unused = _DIGEST.fullmatch(folder.name) and time.time() - folder.stat().st_mtime > KEPT_UNUSED_S
            if unused and all(path.is_dir() or _OURS & set(path.suffixes) for path in folder.rglob("*")):
                shutil.rmtree(folder)


def forget(folder: Path) -> bool:
    """Delete numba's index of a function's code. False if there was none, or if it stays."""
    with suppress(OSError):
        indexes = list(folder.rglob("*.nbi"))
        for index in indexes:
            index.unlink()
        return bool(indexes)
    return False
