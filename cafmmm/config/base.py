"""What all sets of options share: their types, and validation with one clear message."""

import os
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from cafmmm.errors import InputError

FORMAT_VERSION = 1
# Options that exclude each other, so that giving one overrides both, and why they do.
_RIVALS = {
    ("draws", "max_sweeps"): "draws fixes the length of a run",
    ("workers", "scheduler"): "a scheduler has its own workers",
}

T = TypeVar("T")


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _split(value: Any) -> Any:
    parts = (item.split(",") if isinstance(item, str) else [item] for item in _as_list(value))
    return [part.strip() if isinstance(part, str) else part for item in parts for part in item]


def _assignments(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, list | tuple):
        return value
    if not all("=" in str(item) for item in value):
        raise ValueError("it should have the form NAME=VALUE")
    pairs = [[part.strip() for part in str(item).split("=", 1)] for item in value]
    if len(dict(pairs)) < len(pairs):
        raise ValueError("each name should appear once")
    # Flags override a table such as [prior] entry by entry.
    table = (info.context or {}).get("keys", {}).get(info.field_name)
    return (table if isinstance(table, dict) else {}) | dict(pairs)


def placed(path: Path, info: ValidationInfo) -> Path:
    """Paths in a config file start at its folder; those of flags start at the working folder."""
    context = info.context or {}
    given_as_flag = info.field_name in context.get("flags", ())
    folder = Path() if given_as_flag else context.get("folder", Path())
    return folder / os.path.expanduser(path)  # noqa: PTH111  Unlike pathlib, this never raises.


Whole = Annotated[int, BeforeValidator(_not_bool), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_not_bool), Field(ge=1)]
Number = Annotated[float, BeforeValidator(_not_bool), Field(allow_inf_nan=False)]
Place = Annotated[Path, AfterValidator(placed)]
Many = Annotated[list[T], Field(min_length=1), BeforeValidator(_as_list)]
Commas = Annotated[list[T], Field(min_length=1), BeforeValidator(_split)]
Named = Annotated[dict[str, T], BeforeValidator(_assignments)]


def option(default: Any, description: str, metavar: str = "", **form: bool) -> Any:
    """A field that is also a flag.

    Args:
        metavar: what stands for the value in the help; two words make a flag with two values, and
            none a switch.
        form: `repeat` for a flag that may be given several times, `argument` for a positional one.
    """
    return Field(default, description=description, json_schema_extra={"metavar": metavar, **form})


def flag(name: str) -> str:
    """The flag of a config key."""
    return "--" + name.replace("_", "-")


class Options(BaseModel):
    """A validated, immutable set of options."""

    # Validators are built on first use, which keeps `--help` quick.
    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, coerce_numbers_to_str=True
    )

    @model_validator(mode="after")
    def _no_rivals(self) -> Self:
        for (one, other), why in _RIVALS.items():
            if getattr(self, one, None) and getattr(self, other, None):
                raise ValueError(f"Give {one} or {other}, not both: {why}.")
        return self

    @classmethod
    def load(cls, config: str | Path | None, flags: Mapping[str, Any]) -> Self:
        """The options of a TOML file, if there is one, overridden by `flags`."""
        if config is None:
            return cls.parse({}, flags)
        path = Path(config)
        return cls.parse(read_toml(path), flags, str(path), path.expanduser().parent)

    @classmethod
    def parse(
        cls,
        keys: Mapping[str, Any],
        flags: Mapping[str, Any],
        source: str = "the config",
        folder: Path = Path(),
    ) -> Self:
        """The options in `keys`, which come from `source` in `folder`, overridden by `flags`."""
        check_keys(keys, list(cls.model_fields), source)
        context = {"keys": keys, "flags": flags, "folder": folder}
        try:
            return cls.model_validate({**without_rivals(keys, flags), **flags}, context=context)
        except ValidationError as invalid:
            error = invalid.errors()[0]
            reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            if not error["loc"]:
                raise InputError(reason + (f" (In {source}.)" if keys else "")) from None
            name = str(error["loc"][0])
            where = flag(name) if name in flags else f"{name} in {source}"
            raise InputError(
                f"{where} cannot be {error['input']!r}: {reason.rstrip('.')}."
            ) from None


def without_rivals(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`defaults` without the options that one of those `given` excludes."""
    excluded = {name for pair in _RIVALS if set(pair) & set(given) for name in pair}
    return {name: value for name, value in defaults.items() if name not in excluded}


def check_keys(keys: Mapping[str, Any], known: list[str], source: str) -> None:
    """Refuse a key that is not known, and suggest the one that was meant."""
    for key in keys:
        if key not in known:
            near = get_close_matches(str(key).lower(), known, 1)
            hint = f"Did you mean {near[0]!r}?" if near else f"The keys are: {', '.join(known)}."
            raise InputError(f"There is no key {key!r} in {source}. {hint}")


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a config file, without `version`."""
    try:
        keys = tomllib.loads(path.expanduser().read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not a TOML file in UTF-8: {error}.") from error
    return without_version(keys, str(path))


def without_version(keys: Mapping[str, Any], source: str) -> dict[str, Any]:
    """The other keys of a config whose `version`, if it has one, this release can read."""
    version = keys.get("version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"version in {source} should be {FORMAT_VERSION}, not {version!r}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has config version {version}, but this cafmmm reads up to version "
            f"{FORMAT_VERSION}. Upgrade cafmmm."
        )
    return {key: value for key, value in keys.items() if key != "version"}
