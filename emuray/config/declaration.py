"""How a setting is declared, and what the commands and functions learn from that."""

from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.fields import FieldInfo

from emuray.config.kinds import CommaSeparated, NamesFiles

Use = Literal["input", "output", "other"]


class Section(BaseModel):
    """Frozen settings that refuse an unknown key."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_is_default(cls, data: Any) -> Any:
        """A heading with nothing under it is None in YAML."""
        return {} if data is None else data


@dataclass(frozen=True)
class Offer:
    """Where a setting is offered besides YAML, and how it is shown there.

    Attributes:
        commands: The commands that have it as a flag, whose functions have it as a keyword.
        panel: Its group in `--help`.
        metavar: What stands for its value in `--help`.
        flag: False if it is only a keyword. A flag that begins with `--no-` switches it off.
        keyword: False if it is only a flag, because the functions take it as an argument of their own.
        keyword_help: Help for the keyword, where the flag's would be wrong.
        accepts: The keyword's type, where that is more than the setting's own.
        required: Whether the commands that offer it cannot do without it.
        affects_results: False if saved work stays valid when it changes. A file counts by its contents, and not
            by its path.
        use: What becomes of any files that it names. No output may replace an `input`.
        second: The setting that gets a second value of its flag or keyword, in the commands that have both.
    """

    commands: tuple[str, ...] = ()
    panel: str | None = None
    metavar: str | None = None
    flag: bool | str = True
    keyword: bool = True
    keyword_help: str | None = None
    accepts: Any = None
    required: bool = False
    affects_results: bool = True
    use: Use = "input"
    second: str | None = None


def setting(default: Any, help: str = "", commands: tuple[str, ...] = (), **details: Any) -> Any:
    """Declare a setting.

    Args:
        default: Its value where nobody gives one. The help states it, unless it is empty or a switch.
        help: What it means, in sentences. `{choices}` stands for the values of a `Literal`.
        commands: See `Offer`.
        details: Its range, as `ge`, `gt`, `le` and `lt`; and any other fields of `Offer`.
    """
    limits = {name: details.pop(name) for name in ("ge", "gt", "le", "lt") if name in details}
    field = Field(default, description=help, **limits)
    field.metadata.append(Offer(commands, **details))
    return field


@dataclass(frozen=True)
class Setting:
    """A declared setting, with the dotted `key` that it has in a configuration."""

    key: str
    field: FieldInfo

    @property
    def name(self) -> str:
        """The keyword, which is the last part of the key."""
        return self.key.rpartition(".")[2]

    @property
    def offer(self) -> Offer:
        """A setting without one is in YAML alone, and affects the results."""
        return next((entry for entry in self.field.metadata if isinstance(entry, Offer)), Offer())

    @property
    def is_list(self) -> bool:
        """Whether it holds several values."""
        return get_origin(_bare(self.field.annotation)) is list

    @property
    def is_comma_separated(self) -> bool:
        """Whether its values come in one piece of text, as in `2,4`. Paths may hold commas, so their flags repeat."""
        return CommaSeparated in self.field.metadata

    @property
    def names_files(self) -> bool:
        """Whether it holds paths."""
        return NamesFiles in self.field.metadata or _holds(self.field.annotation, NamesFiles)

    @property
    def value_type(self) -> type:
        """bool, int, float or str: the type of its value, or of each of several."""
        return str if get_origin(self._item) is Literal else self._item

    @property
    def _item(self) -> Any:
        """The annotation of one value."""
        bare = _bare(self.field.annotation)
        return _bare(get_args(bare)[0]) if self.is_list else bare

    @property
    def meaning(self) -> str:
        """Its description, with its choices filled in."""
        return (self.field.description or "").replace("{choices}", ", ".join(map(str, get_args(self._item))))

    @property
    def help(self) -> str:
        """The same, with its default."""
        text = self.meaning
        default = self.field.default
        if default in (None, []) or isinstance(default, bool):
            return text
        return f"{text} Default {','.join(default) if self.is_list else default}."


def _holds(annotation: Any, part: Any) -> bool:
    """Whether a type has a part at any depth."""
    return annotation is part or any(_holds(inner, part) for inner in get_args(annotation))


def _bare(annotation: Any) -> Any:
    """A type without its validators, and without None."""
    if get_origin(annotation) in (Annotated, Union, UnionType):
        return _bare(next(part for part in get_args(annotation) if part is not NoneType))
    return annotation


def is_section(field: FieldInfo) -> bool:
    """Whether a field is a heading with more settings under it."""
    return isinstance(field.annotation, type) and issubclass(field.annotation, Section)


def settings_of(section: Any, prefix: str = "") -> list[Setting]:
    """Every setting of a section and of those within it, in the order of their declaration."""
    found = []
    for name, field in section.model_fields.items():
        if is_section(field):
            found += settings_of(field.annotation, f"{prefix}{name}.")
        else:
            found.append(Setting(prefix + name, field))
    return found
