"""The daemon's configuration file. Relative paths in it are relative to the file."""

from __future__ import annotations

import dataclasses
import re
import zoneinfo
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from situate.config.addresses import parse_broker, parse_listener, parse_server
from situate.errors import InvalidFile, Problem
from situate.ingest.devices import Source
from situate.ingest.devices.schema import Availability
from situate.knowledge.syntax.documents import place_of, plain, read_document
from situate.knowledge.syntax.spelling import parse_duration
from situate.knowledge.syntax.text import nearest
from situate.settings import Budget, HypothesisSettings, Limits, Settings

LIVE_KEYS = ("sources", "home_assistant")


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def _seconds(value: object) -> object:
    return parse_duration(value) if isinstance(value, str) else value


def _checked_by(parse: Callable[[str], object]) -> AfterValidator:
    return AfterValidator(lambda text: parse(text) and text)


def _short_for(key: str) -> BeforeValidator:
    """Plain text in place of a section is the value of this key."""
    return BeforeValidator(lambda data: {key: data} if isinstance(data, str) else data)


Location = Annotated[Path, AfterValidator(_beside_the_file)]
Duration = Annotated[
    float, Field(gt=0), BeforeValidator(_seconds, json_schema_input_type=str | float)
]


class ConfigSection(BaseModel):
    """A mapping in the file. A key with nothing after it keeps its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        empty = (None, "", "null", "~")
        return {k: v for k, v in data.items() if v not in empty or k not in cls.model_fields}


def _section_of(kind: type) -> type[ConfigSection]:
    """A section with the fields and defaults of one of the workspace's dataclasses."""
    hints = get_type_hints(kind)
    fields: dict[str, Any] = {}
    for field in dataclasses.fields(kind):
        hint = hints[field.name]
        bounds: dict[str, Any] = {}
        if hint in (int, float):
            bounds = {"gt": 0} if kind is Limits else {"ge": 0}
        fields[field.name] = (hint, Field(default=field.default, **bounds))
    return create_model(kind.__name__, __base__=ConfigSection, __doc__=kind.__doc__, **fields)


_LimitsSection: Any = _section_of(Limits)
_BudgetSection: Any = _section_of(Budget)
_HypothesesSection: Any = _section_of(HypothesisSettings)


class Broker(ConfigSection):
    """Where the MQTT broker is, and how to prove who we are. With no `url`, one is embedded."""

    url: Annotated[str, _checked_by(parse_broker)] | None = None
    client_id: str | None = None
    username: str | None = None
    password_file: Location | None = None
    ca_file: Location | None = None
    cert_file: Location | None = None
    key_file: Location | None = None
    keepalive: Duration = 30.0
    embedded_port: int = Field(default=1883, ge=0, le=65535)


class Http(ConfigSection):
    """The dashboard, /healthz and /metrics. With no `address`, nothing listens."""

    address: Annotated[str, _checked_by(parse_listener)] | None = None
    token_file: Location | None = None
    allowed_hosts: tuple[str, ...] = ()
    max_lag: Duration = 60.0


class Storage(ConfigSection):
    """How the journal is kept. With no `retention`, nothing is ever deleted."""

    retention: Duration | None = None
    checkpoint_reports: int = Field(default=10_000, ge=1)
    _in_bare_minutes: bool = False

    @model_validator(mode="wrap")
    @classmethod
    def _note_spelling(cls, data: object, handler: Callable[[object], Storage]) -> Storage:
        storage = handler(data)
        if isinstance(data, dict):
            text = str(data.get("retention"))
            storage._in_bare_minutes = bool(re.fullmatch(r"\s*[\d.]+\s*m\s*", text))
        return storage

    @property
    def may_mean_months(self) -> bool:
        """Whether `retention` is written like `6m`."""
        return self._in_bare_minutes


class Events(ConfigSection):
    """The feed of what changed. A `per_second` of 0 turns it off."""

    per_second: float = Field(default=20.0, ge=0, le=1000)
    keep: int = Field(default=10_000, ge=0, le=10_000_000)


def _listed(value: object) -> object:
    """Names may also be written as one text, with commas."""
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


_Names = BeforeValidator(_listed, json_schema_input_type=list[str] | str)


class Cluster(ConfigSection):
    """This daemon is one node of a cluster on NATS JetStream."""

    servers: Annotated[tuple[Annotated[str, AfterValidator(parse_server)], ...], _Names]
    nodes: Annotated[tuple[Annotated[str, Field(min_length=1, max_length=64)], ...], _Names]
    node: str
    shards: int = Field(default=1, ge=1, le=256)
    key: str | None = None
    username: str | None = None
    password_file: Location | None = None
    ca_file: Location | None = None
    cert_file: Location | None = None
    key_file: Location | None = None

    @field_validator("servers", "nodes")
    @classmethod
    def _check_list(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{twice[0]} is listed twice")
        if not names:
            raise ValueError("list at least one")
        return names

    @field_validator("node")
    @classmethod
    def _check_node(cls, node: str, info: ValidationInfo) -> str:
        if node not in (nodes := info.data.get("nodes", [node])):
            raise ValueError(f"{node!r} is not one of cluster.nodes ({', '.join(nodes)})")
        return node

    @field_validator("key")
    @classmethod
    def _check_key(cls, key: str) -> str:
        try:
            re.compile(key)
        except re.error as error:
            raise ValueError(f"this is no regular expression: {error}") from None
        return key

    @model_validator(mode="after")
    def _check_tls(self) -> Cluster:
        secure = [url.startswith("tls://") for url in self.servers]
        if (any(secure) or self.ca_file or self.cert_file or self.key_file) and not all(secure):
            raise ValueError("with TLS, every server's address must start with tls://")
        return self


class QuestionLimits(ConfigSection):
    """A question that is past one of these gets a `limit` error."""

    deadline: Duration = 120.0
    memory_bytes: int = Field(default=128 << 20, gt=0)


class Log(ConfigSection):
    """`auto` is text on a terminal, and JSON lines anywhere else."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "json", "text"] = "auto"


class Discovery(BaseModel):
    """Announce the targets to Home Assistant."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    prefix: str = Field(default="homeassistant", pattern=r"^[^+#\x00]*[^+#/\x00]$")
    """Home Assistant's discovery prefix."""
    device_classes: dict[str, str] = Field(default_factory=dict)
    """For a yes-or-no variable, the device class of its binary sensors, such as `occupancy`."""


class Config(ConfigSection):
    """Situate's configuration."""

    kb: Location | None = None
    data: Location | None = None
    clock: Literal["wall", "reports"] = "wall"
    prefix: str = "situate"
    tick: Duration = 1.0
    broker: Annotated[Broker, _short_for("url")] = Broker()
    http: Annotated[Http, _short_for("address")] = Http()
    journal: Storage = Storage()
    events: Events = Events()
    questions: QuestionLimits = QuestionLimits()
    log: Log = Log()
    zone: str = Settings().zone
    min_change: float = Field(default=Settings().min_change, ge=0, le=1)
    surprise_below: float = Field(default=Settings().surprise_below, ge=0, le=1)
    limits: _LimitsSection = _LimitsSection()
    budget: _BudgetSection = _BudgetSection()
    hypotheses: _HypothesesSection = _HypothesesSection()
    sources: list[Source] = []
    home_assistant: Discovery | None = None
    cluster: Cluster | None = None

    @field_validator("prefix")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        prefix = prefix.strip("/")
        if not prefix or prefix[0] == "$" or any(c in "+#" or c <= " " for c in prefix):
            raise ValueError("a prefix is a topic with no wildcard, space or leading $")
        return prefix

    @field_validator("zone")
    @classmethod
    def _check_zone(cls, zone: str) -> str:
        try:
            zoneinfo.ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            hint = nearest(zone, sorted(zoneinfo.available_timezones()))
            hint = hint or "write an IANA name such as Europe/Paris"
            raise ValueError(f"no time zone is called {zone!r} ({hint})") from None
        return zone

    @field_validator("hypotheses")
    @classmethod
    def _check_thresholds(cls, section: Any) -> Any:
        if not section.drop_below <= section.publish_above <= 1:
            raise ValueError("drop_below must not exceed publish_above, nor publish_above 1")
        return section

    @field_validator("home_assistant", mode="before")
    @classmethod
    def _switch(cls, value: object) -> object:
        word = str(value).lower()
        if word in ("true", "yes", "on"):
            return {}
        return None if word in ("false", "no", "off") else value

    def settings(self) -> Settings:
        """The part of the configuration that the workspace takes."""
        return Settings(
            zone=self.zone,
            min_change=self.min_change,
            surprise_below=self.surprise_below,
            limits=Limits(**self.limits.model_dump()),
            budget=Budget(**self.budget.model_dump()),
            hypotheses=HypothesisSettings(**self.hypotheses.model_dump()),
        )


def load_config(path: str | Path | None) -> Config:
    """Read a configuration file, or give the defaults. Raises InvalidFile with every problem."""
    return Config() if path is None else parse_config(Path(path).read_bytes(), Path(path))


def live_keys(data: bytes, path: Path) -> dict[str, Any]:
    """The keys of a valid file that take effect without a restart, as they are written."""
    keys = plain(read_document(data, str(path), Limits())) or {}
    return {key: keys[key] for key in LIVE_KEYS if key in keys}


def parse_config(data: bytes, path: Path) -> Config:
    """The configuration that `data`, the content of the file at `path`, describes."""
    tree = read_document(data, str(path), Limits())
    try:
        return Config.model_validate(plain(tree) or {}, context={"folder": path.parent})
    except ValidationError as error:
        problems = [
            Problem(place_of(tree, fault["loc"]), *_describe(fault)) for fault in error.errors()
        ]
        raise InvalidFile(sorted(problems)) from None


def _describe(fault: Any) -> tuple[str, str]:
    """A message and a hint. Values are left out, since one might be a password."""
    *above, key = fault["loc"] or ("the configuration",)
    if fault["type"] == "extra_forbidden":
        if key in ("password", "token"):
            return f"unknown key {key!r}", f"secrets stay out of this file: use {key}_file"
        known = _keys_at(above)
        return f"unknown key {key!r}", nearest(str(key), known) or f"known: {', '.join(known)}"
    name = ".".join(str(part) for part in (*above, key))
    if fault["type"] in ("model_type", "dict_type"):
        return f"{name}: expected keys with values", ""
    return f"{name}: {fault['msg'].removeprefix('Value error, ')}", ""


def _keys_at(path: list[str | int]) -> list[str]:
    named: dict[object, Any] = {"sources": Source, "home_assistant": Discovery, "cluster": Cluster}
    if "availability" in path[2:3]:
        return list(Availability.model_fields)
    model = named.get(path[0]) or Config.model_fields[str(path[0])].annotation if path else Config
    return [field.alias or name for name, field in model.model_fields.items()]  # type: ignore[union-attr]
