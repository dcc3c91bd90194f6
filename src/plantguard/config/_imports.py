"""Import paths: the one way in which a file runs code."""

import hashlib
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import pydantic

from plantguard.config._reading import Table, plain
from plantguard.config._section import BadKey, Section, matched
from plantguard.errors import OptionError, PlantguardError

_DIGESTS: dict[str, str] = {}
_LOCAL: dict[Path, dict[str, ModuleType]] = {}


class Importer:
    """Finds `module:name`, in `folder` before the installed packages.

    Attributes:
        sources: By module, a digest of its file as this process first loaded it. Likewise for
            other files that were noted.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.sources: dict[str, str] = {}

    def __call__(self, path: object) -> Any:
        """The object at `path`. Anything but text is that object already."""
        if not isinstance(path, str):
            return path
        if not re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", path := path.strip()):
            raise OptionError(f"{path!r} must be an import path such as 'my_module:name'.")
        name, attributes = path.split(":")
        if name.endswith(".py") and (self.folder / name).is_file():
            raise OptionError(f"{path!r} names a file. Leave out '.py'.")
        module = self._import(name)
        if (file := getattr(module, "__file__", None)) and Path(file).is_file():
            digest = hashlib.sha256(Path(file).read_bytes()).hexdigest()
            self.sources[name] = _DIGESTS.setdefault(file, digest)
        try:
            return reduce(getattr, attributes.split("."), module)
        except AttributeError:
            raise OptionError(f"the module {name} has no {attributes}.") from None

    def path(self, name: str) -> Path:
        """Of a file that is named in `folder`, also with the separators of Windows."""
        return self.folder / name.strip().replace("\\", "/")

    def note(self, name: str, files: Iterable[Path]) -> None:
        self.sources[name] = hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()

    def _import(self, name: str) -> ModuleType:
        # Two folders may each have a module of one name, so only this one's are in sight.
        for modules in _LOCAL.values():
            for known in [known for known in modules if sys.modules.get(known) is modules[known]]:
                del sys.modules[known]
        own = _LOCAL.setdefault(self.folder, {})
        sys.modules.update({known: own[known] for known in own if known not in sys.modules})
        before = set(sys.modules)
        sys.path.insert(0, str(self.folder))
        importlib.invalidate_caches()
        try:
            module = importlib.import_module(name)
        except (Exception, SystemExit) as error:
            raise OptionError(
                f"importing {name} from {self.folder} failed: {type(error).__name__}: {error}"
            ) from error
        finally:
            sys.path.remove(str(self.folder))
            own |= {new: sys.modules[new] for new in set(sys.modules) - before if self._holds(new)}
        top = name.partition(".")[0]
        beside = PathFinder.find_spec(top, [str(self.folder)])
        if beside and beside.origin and not self._holds(top):
            raise OptionError(
                f"another module named {top} is loaded already. Rename {beside.origin}."
            )
        return module

    def _holds(self, name: str) -> bool:
        """Whether that loaded module is from this folder."""
        top = sys.modules.get(name.partition(".")[0])
        places = [*getattr(top, "__path__", ())] or [getattr(top, "__file__", None)]
        return any(place and Path(place).parent.resolve() == self.folder for place in places)


class Call(Section):
    """A section whose `kind` is something to call, and whose other keys are its arguments."""

    model_config = pydantic.ConfigDict(extra="allow")

    kind: Any

    @property
    def arguments(self) -> Table:
        """A copy, which the user's code may change."""
        copied: Table = plain(self.model_extra or {})
        return copied

    def part(self, find: Importer, count: int, offered: Mapping[str, Any]) -> Callable[..., Any]:
        """The user's callable of `count` arguments. A class is instantiated first."""
        target = find(self.kind)
        if not inspect.isclass(target):
            return bound(target, self.arguments, count, offered)
        return bound(made(bound(target, self.arguments, 0, offered)), {}, count, {})


def bound(
    target: object, keys: Table, count: int, offered: Mapping[str, Any]
) -> Callable[..., Any]:
    """`target` with all but its first `count` arguments: `keys`, and what it asks of `offered`."""
    if not callable(target):
        raise BadKey("kind", f"must name something to call, got a {type(target).__name__}.")
    try:
        signature = inspect.signature(target)
    except ValueError:
        return partial(target, **keys)
    others = list(signature.parameters.values())[count:]
    names = [p.name for p in others if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    open_ended = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    arguments = {name: offered[name] for name in names if name in offered}
    arguments |= matched(keys, [name for name in names if name not in offered], others=open_ended)
    try:
        signature.bind(*[None] * count, **arguments)
    except TypeError as error:
        first = f" with {count} arguments first" * bool(count)
        raise BadKey("kind", f"cannot be called{first}: {error}.") from None
    return partial(target, **arguments)


def made(maker: Callable[[], Any]) -> Any:
    try:
        return maker()
    except PlantguardError:
        raise
    except Exception as error:
        raise OptionError(f"calling it failed: {type(error).__name__}: {error}") from error
