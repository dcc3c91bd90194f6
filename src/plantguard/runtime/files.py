"""Writing files so that an interruption leaves neither half a file nor half a set of them."""

import secrets
import shutil
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_PAUSES = (0.01, 0.1, 0.5)  # Seconds.


def write_atomically(files: dict[Path, bytes], remove: Iterable[Path] = ()) -> None:
    """Write every file in full beside its target, and only then replace the targets.

    If that fails halfway, the old ones are put back.
    """
    token, targets = secrets.token_hex(4), [*files, *remove]
    drafts = {path: path.with_name(f".{path.name}.{token}") for path in files}
    spares = {
        path: path.with_name(f".{path.name}.{token}.old") for path in targets if path.is_file()
    }
    touched = []
    try:
        for path, data in files.items():
            drafts[path].write_bytes(data)
        for path, spare in spares.items():
            _keep(path, spare)
        for path in targets:
            touched.append(path)
            if path in files:
                _replace(path, drafts[path])
            else:
                path.unlink()
    except BaseException:
        for path in touched:
            with suppress(OSError):
                if path in spares:
                    spares[path].replace(path)
                else:
                    path.unlink()
        raise
    finally:
        for leftover in (*drafts.values(), *spares.values()):
            with suppress(OSError):
                leftover.unlink()


def _replace(path: Path, draft: Path) -> None:
    """Windows cannot replace a file that is open. A virus scanner soon lets go of it."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    try:
        draft.replace(path)
    except PermissionError as error:
        advice = f"{error.strerror}. If {path.name} is open in another program, close it"
        raise PermissionError(error.errno, advice, str(path)) from None


def _keep(path: Path, spare: Path) -> None:
    try:
        spare.hardlink_to(path)
    except OSError:  # Not every file system has links.
        shutil.copyfile(path, spare)
