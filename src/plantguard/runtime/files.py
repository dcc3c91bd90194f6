"""Writing files so that an interruption leaves neither half a file nor half a set of them."""

import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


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
                drafts[path].replace(path)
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
            leftover.unlink(missing_ok=True)


def _keep(path: Path, spare: Path) -> None:
    try:
        spare.hardlink_to(path)
    except OSError:  # Not every file system has links.
        shutil.copyfile(path, spare)
