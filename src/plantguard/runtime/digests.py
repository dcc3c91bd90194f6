"""Telling versions apart by their source, since one from git changes without a new number."""

import hashlib
from functools import cache
from pathlib import Path

from plantguard.trusted.binding.header import CORE


def source_digest(folder: Path, pattern: str) -> bytes:
    files = sorted(folder.rglob(pattern), key=Path.as_posix)
    return hashlib.sha256(b"".join(f.read_bytes().replace(b"\r", b"") for f in files)).digest()


@cache
def core_digest() -> bytes:
    """Another version of the core may decide otherwise, and lay out its memory otherwise."""
    return source_digest(CORE, "*.[ch]")
