"""An export as one source file and its header."""

import re

_COMMENT_OR_TEXT = re.compile(r'/\*.*?\*/|"(?:[^"\\\n]|\\.)*"', re.DOTALL)
_INCLUDE = re.compile(r'^#include "([\w.]+)"\n', re.MULTILINE)
_INNERMOST = re.compile(r"\{[^{}]*\}|\([^()]*\)|\[[^][]*\]")
# Compilers forgive an unused constant or inline function only in a header.
_QUIET = """#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-const-variable"
#pragma GCC diagnostic ignored "-Wunused-function"
#endif
"""


def as_single_file(files: dict[str, str], name: str) -> dict[str, str]:
    """From the files of a folder. Each header is written out where it is first included."""
    header, seen = f"{name}.h", {f"{name}.h"}

    def expanded(text: str) -> str:
        return _INCLUDE.sub(lambda found: once(found[1]), text)

    def once(path: str) -> str:
        is_new = path not in seen
        seen.add(path)
        return expanded(files[path]) if is_new else ""

    sources = [p for p in files if p.endswith(".c") and "/" not in p and p != f"{name}_main.c"]
    parts = [once(f"{name}_config.h"), f'#include "{header}"\n', _QUIET]
    parts += [expanded(_with_own_names(files[path], k, name)) for k, path in enumerate(sources)]
    return {header: files[header], f"{name}.c": "\n".join(parts)}


def _with_own_names(text: str, number: int, name: str) -> str:
    """What only this file can see gets its number, since another file may use the same name."""
    own = {word for word in _declared(text) if not word.startswith(("pg_", f"{name}_"))}
    pattern = re.compile(rf"{_COMMENT_OR_TEXT.pattern}|(?<![\w.])(?<!->)[A-Za-z_]\w*", re.DOTALL)
    return pattern.sub(lambda found: f"{found[0]}_{number}" if found[0] in own else found[0], text)


def _declared(text: str) -> list[str]:
    """The names that a file declares outside its functions."""
    code = re.sub(r"^#.*$", "", _COMMENT_OR_TEXT.sub("", text), flags=re.MULTILINE)
    code, count = re.sub(r"^enum \{([^}]*)\}", r"\1", code, flags=re.MULTILINE), 1
    while count:
        code, count = _INNERMOST.subn(lambda found: " " if found[0][0] == "{" else ";", code)
    return re.findall(r"([A-Za-z_]\w*)\s*[,;]", re.sub(r"=[^,;]*", "", code))
