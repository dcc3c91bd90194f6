"""Finding a file that another file names."""

from pathlib import Path


def find_file(folder: Path, name: str) -> Path | None:
    """A name from Windows may have backslashes, and other letter case."""
    for path in (folder / name, folder / name.replace("\\", "/")):
        try:
            if (found := _in_any_case(path)) and found.is_file():
                return found
        except (OSError, ValueError):
            continue
    return None


def _in_any_case(path: Path) -> Path | None:
    if path.exists():
        return path
    if path.parent == path or not (folder := _in_any_case(path.parent)):
        return None
    alike = [each for each in folder.iterdir() if each.name.lower() == path.name.lower()]
    return alike[0] if len(alike) == 1 else None
