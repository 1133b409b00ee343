"""The `sources` section of the configuration file."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from situate.ingest.devices.paths import parse_path
from situate.ingest.patterns import check_topic, names_in
from situate.knowledge.syntax.sections import StrictSection, check_term
from situate.knowledge.syntax.terms import parse_instance
from situate.knowledge.syntax.times import find_zone


def _needs_quotes(value: Any) -> Any:
    if isinstance(value, dict) and len(value) == 1 and not any(value.values()):
        raise ValueError(f'text that starts with a brace needs quotes: "{{{next(iter(value))}}}"')
    return value


def _template(text: str) -> str:
    names_in(text)
    return text


def _term(text: str) -> str:
    name, _ = parse_instance(check_term(text))
    if names_in(name):
        raise ValueError("a capture can stand for an entity, but not for the variable's name")
    return _template(text)


def _zone(name: str) -> str:
    find_zone(name)
    return name


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _field_alone(value: Any) -> Any:
    return {"field": value} if isinstance(value, str) else value


Topic = Annotated[str, BeforeValidator(_needs_quotes), AfterValidator(check_topic)]
Template = Annotated[str, BeforeValidator(_needs_quotes), AfterValidator(_template)]
TermTemplate = Annotated[str, AfterValidator(_term)]
Path = Annotated[str, Field(min_length=1), BeforeValidator(_needs_quotes)]
Choices = Annotated[
    tuple[Template, ...],
    Field(min_length=1),
    BeforeValidator(_listed, json_schema_input_type=str | list[str]),
]


class Reading(StrictSection):
    """Where in a message one variable's value is."""

    field: Path | None = None
    """A dotted path. A level `*`, or with braces, ranges over items. Left out, the payload."""
    value: Template | None = None
    """The value to report, where the message itself is the news. In place of `field`."""
    values: dict[str, str | None] | None = None
    """The state for each value. `else` is any other value; `null` ignores one; `_` is any state."""
    score_field: Path | None = None
    """A classifier's confidence in the value, or its scores by label: gives a likelihood."""
    score_scale: float = Field(default=1, gt=0)
    """The score that means certainty: 100 for percentages."""
    changes_only: bool = False
    """Pass over a value that is the same as the last, as when a bridge repeats its cache."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.value is not None and self.field is not None:
            raise ValueError("give `field` or `value`, not both")
        return self


class Availability(StrictSection):
    """The message that says that a device has gone offline."""

    topic: Topic
    """If it does not capture the source's names, it speaks for all that the source has reported."""
    field: Path | None = None
    """A dotted path. Left out, the whole payload."""
    offline: Choices = ("offline",)
    """The values that mean offline. Case does not matter."""


class Source(Reading):
    """Turns the messages on some topics into reports."""

    topic: Topic
    """A name in braces matches anything within one level, and is captured."""
    where: dict[Path, Choices] = Field(default_factory=dict)
    """Fields that must have one of the given values. A name in braces is captured."""
    variable: TermTemplate | None = None
    """What is reported, as in `Motion({room})`."""
    variables: dict[
        TermTemplate,
        Annotated[Reading, BeforeValidator(_field_alone, json_schema_input_type=str | Reading)],
    ] = Field(default_factory=dict)
    """Several variables from one message, each with its field or its own reading."""
    retire: Template | None = None
    """The entity that such a message retires, in place of a variable."""
    time_field: Path | None = None
    """Where the time is. A message without it is dated on arrival."""
    time_unit: Literal["s", "ms"] = "s"
    """The unit of a time given as a number."""
    date_on_arrival: bool = False
    """Read `time_field` only under `--clock reports`, where no clock can date a message."""
    zone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone of its local times, if that is not the configuration's."""
    source: Template | None = None
    """The reports' `source`. By default, the topic for a score or under `fuse`, and else none."""
    availability: (
        Annotated[
            tuple[Availability, ...],
            BeforeValidator(_listed, json_schema_input_type=Availability | list[Availability]),
        ]
        | None
    ) = None
    """Ends held values and suspends silence while the device, or its bridge, is offline."""

    @property
    def availabilities(self) -> tuple[Availability, ...]:
        return self.availability or ()

    @property
    def readings(self) -> dict[str, Reading]:
        """Each term that this source reports, with where its value is."""
        return self.variables if self.variable is None else {self.variable: self}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.variable is not None) + bool(self.variables) + (self.retire is not None) != 1:
            raise ValueError("give exactly one of `variable`, `variables` and `retire`")
        stray = sorted(self.model_fields_set & Reading.model_fields.keys())
        if stray and self.variable is None:
            raise ValueError(f"`{stray[0]}` goes with `variable`, or under one of `variables`")
        if self.retire is not None and (self.availability or self.source):
            raise ValueError("a source that retires takes no `availability` or `source`")

        made = names_in(self.topic)
        for path, choices in self.where.items():
            made |= parse_path(path).names | set.intersection(*map(names_in, choices))
        for term, reading in (self.readings or {self.retire or "": Reading()}).items():
            own = [parse_path(path) for path in (reading.field, reading.score_field) if path]
            names = made.union(*(path.names for path in own))
            for template in (term, self.source or "", reading.value or ""):
                if missing := sorted(names_in(template) - names):
                    makers = "`topic`, `where` or its field"
                    raise ValueError(
                        f"{template} uses {{{missing[0]}}}, which {makers} does not capture"
                    )
            stems = {r.stem for path in (*map(parse_path, self.where), *own) for r in path.ranges}
            for level in parse_path(self.time_field or "").ranges:
                if level.stem not in stems and not (level.names and level.names <= names):
                    raise ValueError(f"`time_field` ranges over items that {term} does not")
        return self
