"""A map's YAML file."""

import difflib
import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from plantguard.errors import ModelError
from plantguard.reading.text import NUMBER, fold, read_text

_MOST_BYTES = 20_000
_FARTHEST = 1e8
_FLAGS = dict.fromkeys(("0", "false", "no", "off"), False) | dict.fromkeys(
    ("1", "true", "yes", "on"), True
)
_MODES = ("trinary", "scale", "raw")


class MapFile(NamedTuple):
    image: str
    resolution: float
    origin: tuple[float, float, float]
    negate: bool
    occupied_thresh: float
    free_thresh: float
    mode: str


def read_description(path: Path) -> MapFile:
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise ModelError("is an image. Give the YAML file that names it.")
    given = {"mode": "trinary"} | _entries(read_text(path, _MOST_BYTES))
    if missing := [key for key in MapFile._fields if key not in given]:
        raise ModelError(f"has no {missing[0]}. A map needs {', '.join(MapFile._fields[:-1])}.")
    image, origin = given["image"], given["origin"]
    if not isinstance(image, str) or not image.strip():
        raise ModelError("image must be the name of a file.")
    if not isinstance(origin, list) or len(origin) != 3:
        raise ModelError(f"origin must be [x, y, yaw], got {origin!r:.60}.")
    x, y, yaw = (_number("origin", each, -_FARTHEST, _FARTHEST) for each in origin)
    if abs(yaw) > 6.3:
        raise ModelError(f"origin: the yaw is in radians, got {yaw:g}.")
    occupied, free = (_number(key, given[key], 0, 1) for key in ("occupied_thresh", "free_thresh"))
    if free > occupied:
        raise ModelError(f"free_thresh, {free:g}, must not exceed occupied_thresh, {occupied:g}.")
    return MapFile(
        image.strip(),
        _number("resolution", given["resolution"], 1e-3, 100),
        (x, y, yaw),
        _FLAGS[_word("negate", given["negate"], tuple(_FLAGS))],
        occupied,
        free,
        _word("mode", given["mode"], _MODES),
    )


def _entries(text: str) -> dict[str, Any]:
    """Each value is text or a list of texts, so that YAML guesses no type."""
    # OpenCV writes this header. Editors and web pages leave the other kinds of space.
    text = re.sub(r"[\t\xa0]", " ", re.sub(r"\A\s*%YAML:.*", "", text))
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise ModelError(f"is not valid YAML: {' '.join(str(error).split())[:300]}") from None
    if not isinstance(root, yaml.MappingNode):
        raise ModelError("must have lines such as 'resolution: 0.05'.")
    found: dict[str, Any] = {}
    for key, node in root.value:
        name = fold(str(_text(key)))
        if name in found:
            raise ModelError(f"{name} is given twice.")
        if name in MapFile._fields:
            is_list = isinstance(node, yaml.SequenceNode)
            found[name] = list(map(_text, node.value)) if is_list else _text(node)
        elif difflib.get_close_matches(name, ["mode"], 1, 0.75):
            # Other keys are other tools', and only this one may be left out.
            raise ModelError(f"has the key {name!r:.40}. Did you mean 'mode'?")
    return found


def _text(node: yaml.Node) -> str | None:
    return str(node.value) if isinstance(node, yaml.ScalarNode) else None


def _number(key: str, text: object, least: float, most: float) -> float:
    if not isinstance(text, str) or not NUMBER.fullmatch(text.strip()):
        raise ModelError(f"{key} must be a number with a decimal point, got {text!r:.40}.")
    if not least <= float(text) <= most:
        raise ModelError(f"{key} must be from {least:g} to {most:g}, got {text:.40}.")
    return float(text)


def _word(key: str, text: object, words: tuple[str, ...]) -> str:
    if not isinstance(text, str) or fold(text) not in words:
        raise ModelError(f"{key} must be one of {', '.join(words)}, got {text!r:.40}.")
    return fold(text)
