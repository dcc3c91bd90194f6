"""Validating tables, with errors that name the key and the nearest valid one."""

import difflib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator
from pydantic_core import ErrorDetails

from plantguard.config._reading import Table, find_key
from plantguard.errors import OptionError, PlantguardError
from plantguard.reading.arrays import real_array
from plantguard.reading.text import fold, hint_at_quotes

_SHOWN = 5


class BadKey(ValueError):
    """A fault in one key of the table that is being validated."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def unknown(what: str, name: str, valid: Collection[str]) -> str:
    if not valid:
        return f"there is no such {what}, and none is taken here."
    folded = {fold(key): key for key in valid}
    near = difflib.get_close_matches(fold(name)[:100], folded, 1, 0.55)
    advice = f"The nearest is {folded[near[0]]!r}. " if near else ""
    return f"there is no such {what}. {advice}Choose from {', '.join(valid)}."


def matched(table: Table, valid: Collection[str], *, others: bool = False) -> Table:
    """The table with its keys spelt as in `valid`. With `others`, unknown keys stay as they are."""
    spelling, found = {fold(key): key for key in valid}, {}
    for key, value in table.items():
        if (name := key if key in valid else spelling.get(fold(key))) is None and not others:
            raise BadKey(key, unknown("key", key, valid))
        if (name or key) in found:
            raise BadKey(key, "this key is given twice.")
        found[name or key] = value
    return found


class Section(pydantic.BaseModel):
    """A table of a file. Its keys may have any letter case, and `-` for `_`."""

    model_config = pydantic.ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: object) -> Any:
        if not isinstance(data, dict):
            raise ValueError(f"must be a table, got {_brief(data)}.")
        names = [field.alias or name for name, field in cls.model_fields.items()]
        return matched(data, names, others=cls.model_config.get("extra") == "allow")

    def given(self, *without: str) -> Table:
        """The keys that the file sets, so that each default is written in one place only."""
        return {name: getattr(self, name) for name in self.model_fields_set - {"kind", *without}}


def one_of(
    kinds: Mapping[str, type[Section]], own: type[Section], default: str | None = None
) -> PlainValidator:
    """Chooses a section by its `kind`. An import path or an object chooses `own`."""

    def choose(data: object) -> Section:
        if not isinstance(data, dict):
            raise ValueError(f"must be a table, as in {{kind = ...}}, got {_brief(data)}.")
        key = find_key(data, "kind")
        kind = data.get(key, default)
        if kind is None:
            for near in difflib.get_close_matches("kind", data, 1):
                raise BadKey(near, unknown("key", near, ["kind"]))
            raise BadKey("kind", f"is needed: one of {', '.join(kinds)}, or an import path.")
        if not isinstance(kind, str) or ":" in kind:
            return own.model_validate(data)
        if fold(kind) not in kinds:
            advice = "For your own, give an import path such as 'my_module:name'."
            raise BadKey(key, f"{unknown(f'kind as {_brief(kind)}', kind, kinds)} {advice}")
        return kinds[fold(kind)].model_validate({**data, key: fold(kind)})

    return PlainValidator(choose)


def _numbers(value: object) -> Any:
    def numeric(item: object) -> bool:
        if isinstance(item, list):
            return all(map(numeric, item))
        return type(item) in (int, float) and item == item

    if not numeric(value) or real_array(value) is None:
        raise ValueError(f"must be numbers, in rows of equal length, got {_brief(value)}.")
    return value


def _finite(value: object) -> Any:
    array = real_array(value)
    if array is None or not (abs(array) < 1e300).all():
        raise ValueError(f"must be finite, got {_brief(value)}.")
    return value


def _state(value: object) -> Any:
    if type(value) not in (int, str):
        raise ValueError(f"must be a state's name or index, got {_brief(value)}.")
    return value


def _steps(value: object) -> Any:
    if type(value) is float:
        raise ValueError(f"counts whole steps, and not seconds, got {value}.")
    return value


Bounds = Annotated[Any, PlainValidator(_numbers)]
Numbers = Annotated[Bounds, AfterValidator(_finite)]
Positive = Annotated[float, Field(gt=0)]
Seconds = Annotated[float, Field(ge=0)]
States = list[Annotated[Any, PlainValidator(_state)]]
Steps = Annotated[int, BeforeValidator(_steps)]
Word = BeforeValidator(lambda value: fold(value) if isinstance(value, str) else value)

File = TypeVar("File", bound=Section)


def validated(model: type[File], table: Table, version: int) -> File:
    given = table.get(find_key(table, "format_version"))
    if type(given) is int and given > version:
        raise OptionError(
            f"format_version: this plantguard reads version {version}, and the file has "
            f"{given}. Upgrade plantguard."
        )
    try:
        return model.model_validate(table)
    except pydantic.ValidationError as error:
        raise OptionError("\n".join(map(_explain, error.errors()[:_SHOWN]))) from None


def _explain(error: ErrorDetails) -> str:
    cause = error.get("ctx", {}).get("error")
    place = [*map(str, error["loc"]), *([cause.key] if isinstance(cause, BadKey) else [])]
    if cause is not None:
        message = str(cause)
    elif error["type"] == "missing":
        message = "is needed." + " Write format_version = 1." * (place == ["format_version"])
    elif error["type"] == "list_type" and isinstance(error["input"], dict):
        message = f"must be a list. Head each of its tables with [[{'.'.join(place)}]]."
    else:
        message = f"{error['msg'].replace('Input should', 'must')}, got {_brief(error['input'])}."
    message += hint_at_quotes(error["input"])
    return f"{'.'.join(place)}: {message}" if place else message


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place`, a file or a key, before each line of any error's message."""
    try:
        yield
    except BadKey as error:
        raise OptionError(f"{place}.{error.key}: {error}") from None
    except PlantguardError as error:
        lines = "\n".join(f"{place}: {line}" for line in str(error).splitlines())
        raise type(error)(lines) from error.__cause__
