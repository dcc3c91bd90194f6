"""What a gate hears and remembers, as strict JSON and back, without losing a bit."""

import base64
import hashlib
import json
import math
import zlib
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from plantguard.runtime.digests import core_digest
from plantguard.trusted.binding.core import Core


def encoded(value: Any) -> Any:
    match value:
        case np.ndarray():
            return {"array": [_text(value.tobytes()), value.dtype.str, value.shape]}
        case np.generic():
            return encoded(value.item())
        case float() if not math.isfinite(value):
            return {"float": repr(value)}
        case bytes():
            return {"bytes": _text(zlib.compress(value, 1))}
        case deque():
            return {"deque": [encoded(list(value)), value.maxlen]}
        case tuple():
            return {type(value).__name__: encoded(list(value))}
        case list():
            return list(map(encoded, value))
    return value


def decoded(value: Any, types: Iterable[type]) -> Any:
    """`types` are the only named tuples that it may hold."""
    if isinstance(value, list):
        return [decoded(each, types) for each in value]
    if not isinstance(value, dict):
        return value
    ((kind, held),) = value.items()
    match kind:
        case "array":
            return np.frombuffer(base64.b64decode(held[0]), held[1]).reshape(held[2]).copy()
        case "float":
            return float(held)
        case "bytes":
            return zlib.decompress(base64.b64decode(held))
        case "deque":
            return deque(decoded(held[0], types), held[1])
        case "tuple":
            return tuple(decoded(held, types))
    return {each.__name__: each for each in types}[kind](*decoded(held, types))


def snapshot(gate: Any) -> dict[str, Any]:
    """All that it remembers. The check is of that, and of the core that can read it."""
    memory = _memory_of(gate)
    return {"check": _check(memory), "memory": memory}


def restore(gate: Any, taken: Any) -> bool:
    """It changes nothing, and returns False, if this release cannot go on from that snapshot."""
    if not (isinstance(taken, dict) and taken.get("check") == _check(taken.get("memory"))):
        return False
    if _layout(taken["memory"]) != _layout(_memory_of(gate)):
        return False
    _load(gate, taken["memory"], gate.TYPES)
    return True


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _memory_of(part: Any) -> dict[str, Any]:
    if isinstance(part, Core):
        return {"size": len(part.state), "value": encoded(part.saved())}
    if hasattr(part, "KEPT"):
        return {"parts": {name: _memory_of(getattr(part, name)) for name in part.KEPT}}
    if isinstance(part, dict):
        return {"parts": {name: _memory_of(each) for name, each in part.items()}}
    return {"size": part.shape if isinstance(part, np.ndarray) else 0, "value": encoded(part)}


def _layout(memory: dict[str, Any]) -> Any:
    if "parts" in memory:
        return {name: _layout(each) for name, each in memory["parts"].items()}
    return np.ravel(memory["size"]).tolist()


def _load(part: Any, memory: dict[str, Any], types: Iterable[type]) -> Any:
    """It returns what takes the part's place."""
    if "parts" not in memory and not isinstance(part, Core):
        return decoded(memory["value"], types)
    if isinstance(part, Core):
        part.load(decoded(memory["value"], ()))
    else:
        held = part if isinstance(part, dict) else vars(part)
        held |= {name: _load(held[name], each, types) for name, each in memory["parts"].items()}
    return part


def _check(memory: Any) -> str:
    return hashlib.sha256(core_digest() + json.dumps(memory).encode()).hexdigest()
