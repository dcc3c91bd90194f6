"""Writing results so that an interruption never leaves half a file."""

import secrets
from pathlib import Path


def write_atomically(files: dict[Path, bytes]) -> None:
    """Write every file in full beside its target, and only then replace the targets."""
    drafts = {path: path.with_name(f".{path.name}.{secrets.token_hex(4)}") for path in files}
    try:
        for path, draft in drafts.items():
            draft.write_bytes(files[path])
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
