"""Finding a C compiler. The build runs this file too, so it imports only the standard library."""

import os
import shlex
import shutil
from collections.abc import Iterator


def compilers() -> Iterator[list[str]]:
    """The commands that are installed, starting with the one in `CC`."""
    for command in (os.environ.get("CC", ""), "cc", "gcc", "clang"):
        for program, *flags in filter(None, _readings(command)):
            if path := shutil.which(program):
                yield [os.path.abspath(path), *flags]  # noqa: PTH100 - a link's name can matter.
                break


def _readings(command: str) -> Iterator[list[str]]:
    """A path with spaces may lack its quotes. On Windows, a backslash is no escape."""
    yield [command.strip()]
    for escape in ("",) if os.name == "nt" else ("\\", ""):
        words = shlex.shlex(command, posix=True)
        words.whitespace_split, words.commenters, words.escape = True, "", escape
        try:
            yield list(words)
        except ValueError:  # A quote is not closed.
            continue
