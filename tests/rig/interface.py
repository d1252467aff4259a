"""All that a release offers its users, as two tables, and the ways in which a later one can break them.

`calls` holds what takes arguments: functions, commands, routes and tables of settings. Their parameters are written as
in a Python signature. `names` holds sets that may only grow: attributes, choices, labels, topics.

At a release, `python -m tests.rig.interface > tests/fixtures/release-VERSION/interface.toml` records both.
"""

import dataclasses
import inspect
import json
import re
from collections import defaultdict
from importlib import import_module
from types import SimpleNamespace
from typing import Literal, NamedTuple, get_args, get_origin, get_type_hints

import msgspec
import typer
from prometheus_client.parser import text_string_to_metric_families
from starlette.routing import Match

from gridcast import Stream
from gridcast.executor import Executor
from gridcast.models import Model, registry
from gridcast.monitoring.scorecard import RollingScores
from gridcast_actors.telemetry.report import StreamStatus
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_schemas import config
from gridcast_schemas.feeds import FeedSettings
from gridcast_schemas.messages import KINDS
from gridcast_schemas.names import Names
from gridcast_schemas.settings import StreamSettings, stream_settings
from gridcast_services.cli import app
from gridcast_services.web.metrics import exposition
from gridcast_services.web.routes import build_app, openapi

_MODULES = ("gridcast", "gridcast.scores", "gridcast.models", "gridcast_connectors", "gridcast_schemas")
_RESULTS = {"gridcast.Backtest", "gridcast.features.Inputs", "gridcast.features.Samples"}
"""Users read these and never build them, so a new field needs no default."""
_PROTOCOLS = {"__enter__", "__exit__", "__len__"}
_SECTIONS = {
    "engine": config.EngineSettings,
    "kafka": config.KafkaSettings,
    "redis": config.RedisSettings,
    "ray": config.RaySettings,
    "http": config.HttpSettings,
    "mqtt": config.MqttSettings,
    "feeds": FeedSettings,
    "streams": StreamSettings,
}
_COMPLETED = ("unit", "granule", "horizon", "window", "refit_every", "score_window", "auction")


def describe():
    """The interface of the code that is installed."""
    calls, names = {}, {}
    for part in (_python, _models, _commands, _settings, _routes, _metrics, _topics):
        part(calls, names)
    return {"calls": calls, "names": names}


def breaks(released, now):
    """One sentence for each thing that worked with `released` and does not with `now`."""
    for table, compare in (("calls", _call_breaks), ("names", _name_breaks)):
        for owner, old in released[table].items():
            if owner not in now[table]:
                yield f"{owner} is gone"
            else:
                yield from (f"{owner}: {problem}" for problem in compare(old, now[table][owner]))


def _name_breaks(old, new):
    return [f"{name} is gone" for name in old if name not in new]


class _Parameter(NamedTuple):
    position: int | None
    by_name: bool
    default: str | None


def _parsed(written):
    parameters, positional = {}, True
    for each in written:
        name, equals, default = each.partition("=")
        positional &= not name.startswith("*")
        if name == "/":
            parameters = {key: own._replace(by_name=False) for key, own in parameters.items()}
        elif name.startswith("*") and name != "*":
            parameters[re.sub(r"\w+", "others", name)] = _Parameter(None, False, "")
        elif name != "*":
            parameters[name] = _Parameter(len(parameters) if positional else None, True, default if equals else None)
    return parameters


def _call_breaks(old, new):
    old, new = _parsed(old), _parsed(new)
    for name, was in old.items():
        if (now := new.get(name)) is None:
            yield f"{name} is gone"
        elif was.default not in (None, now.default):
            yield f"the default of {name} was {was.default} and is {now.default or 'gone'}"
        elif was.position not in (None, now.position):
            yield f"{name} has lost its position"
        elif was.by_name and not now.by_name:
            yield f"{name} can no longer be given by name"
    yield from (f"{name} is new and required" for name, now in new.items() if name not in old and now.default is None)


def _shown(value):
    return str(value) if isinstance(value, int) else repr(value)  # a Duration reads as it is written


def _signature(function):
    written, parameters = [], [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for each in parameters:
        if each.kind is each.KEYWORD_ONLY and not any(name.startswith("*") for name in written):
            written.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        written.append(stars + each.name + ("" if each.default is each.empty else f"={_shown(each.default)}"))
    if count := sum(each.kind is each.POSITIONAL_ONLY for each in parameters):
        written.insert(count, "/")
    return written


def _ours(thing):
    return isinstance(thing, type) and thing.__module__.startswith("gridcast")


def _inside(annotation):
    yield annotation
    for each in get_args(annotation):
        yield from _inside(each)


def _choices(owner, field, annotation, names):
    if found := [str(one) for each in _inside(annotation) if get_origin(each) is Literal for one in get_args(each)]:
        names[f"{owner}: choices of {field}"] = found


def _python(calls, names):
    offered = {f"gridcast.features.{name}": ("gridcast.features", name) for name in ("Inputs", "Samples")}
    for module in _MODULES:
        names[module] = [name for name in import_module(module).__all__ if hasattr(import_module(module), name)]
        offered |= {f"{module}.{name}": (module, name) for name in names[module]}
    for path, (module, name) in offered.items():
        thing = getattr(import_module(module), name, None)
        if isinstance(thing, type):
            _class(path, thing, calls, names)
        elif callable(thing):
            calls[path] = _signature(thing)
    calls["gridcast.models.Model: methods to write"] = ["*", *sorted(Model.__abstractmethods__)]
    calls["gridcast.models.FitContext.executor.map"] = _signature(Executor.map)
    stream = Stream("hub", kind="price", horizon="5min")
    for minute in range(5, 60, 5):
        stream.push(f"2026-06-01T10:{minute:02}Z", minute)
    names["gridcast.Stream"] += [name for name in vars(stream) if not name.startswith("_")]
    names["gridcast.Stream.scores()"] = _members(type(stream.scores()))
    names["gridcast.Stream.scores().intervals"] = _members(type(stream.scores().intervals["90"]))


def _members(cls):
    found = {name for base in cls.__mro__ if _ours(base) for name in vars(base)}
    found |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return sorted(name for name in found if not name.startswith("_") or name in _PROTOCOLS)


def _class(path, cls, calls, names):
    bases = [base.__name__ for base in cls.__mro__[1:] if _ours(base) or base is Exception]
    names[path] = _members(cls) + [f"subclass of {base}" for base in bases]
    if path not in _RESULTS and not issubclass(cls, Exception):
        calls[path] = _signature(cls)
    for name in _members(cls):
        if inspect.isroutine(member := getattr(cls, name, None)) and callable(member) and name not in _PROTOCOLS:
            calls[f"{path}.{name}"] = _signature(member)
    if issubclass(cls, msgspec.Struct):
        for field, annotation in get_type_hints(cls).items():
            _choices(path, field, annotation, names)
            for inner in filter(_ours, _inside(annotation)):
                if inner.__name__ not in names["gridcast_schemas"]:
                    _class(f"{path}.{field}", inner, calls, names)


def _table(owner, struct, calls, names):
    calls[owner] = ["*"]
    for field in msgspec.structs.fields(struct):
        default = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
        calls[owner].append(field.encode_name + ("" if field.required else f"={_shown(default)}"))
        _choices(owner, field.encode_name, field.type, names)


def _models(calls, names):
    for name in registry.model_names():
        rolling, day_ahead = registry.model_class(name), registry.model_class(name, day_ahead=True)
        _table(f"model {name}", rolling.Options, calls, names)
        if day_ahead is not rolling:
            _table(f"model {name}, day-ahead", day_ahead.Options, calls, names)


def _commands(calls, names, command=None, words="gridcast"):
    command = command or typer.main.get_command(app)
    owner, arguments, options = f"command {words}", [], []
    for each in command.params:
        default = "" if each.required else f"={_shown(each.default)}"
        if each.param_type_name == "argument":
            arguments.append(each.name.upper() + default)
        else:
            options += [flag + default for flag in (*each.opts, *each.secondary_opts)]
        _choices(owner, each.opts[0], get_type_hints(inspect.unwrap(command.callback))[each.name], names)
    calls[owner] = [*arguments, "*", *options]
    for word, inner in getattr(command, "commands", {}).items():
        _commands(calls, names, inner, f"{words} {word}")


def _settings(calls, names):
    for section, struct in _SECTIONS.items():
        _table(f"settings [{section}]", struct, calls, names)
    for kind in KINDS:
        for day_ahead in (False, True):
            settings = stream_settings({"kind": kind, "day_ahead": day_ahead})
            defaults = [f"{name}={_shown(getattr(settings, name))}" for name in _COMPLETED]
            calls[f"defaults of {'day-ahead ' * day_ahead}{kind}"] = ["*", *defaults]


def _routes(calls, names):
    document = openapi()
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            owner = f"route {method.upper()} {path}"
            calls[owner] = ["*"]
            for each in operation.get("parameters", []):
                schema = each["schema"]
                calls[owner].append(each["name"] + ("" if each["required"] else f"={_shown(schema.get('default'))}"))
                if choices := [one for form in schema.get("anyOf", [schema]) for one in form.get("enum", [])]:
                    names[f"{owner}: choices of {each['name']}"] = choices
    for path in ("/", "/openapi.json"):  # not in the document
        request = {"type": "http", "method": "GET", "path": path}
        if any(route.matches(request)[0] is Match.FULL for route in build_app(None).routes):
            calls[f"route GET {path}"] = ["*"]
    for name, schema in document["components"]["schemas"].items():
        names[f"reply {name}"] = list(schema.get("properties", {}))


def _metrics(calls, names):
    """From an engine with one of everything, since a label shows only on a sample."""
    status, scores = EngineStatus(), RollingScores(1, {"90": (0.0,) * 4}, 0.0)
    scores.reference_skill = 0.0
    stream = StreamStatus("price", "", 0.0, scores, float("inf"), status="ok", alarms=("skill",))
    status.by_shard[0] = {"any": stream}
    status.lags["any", 0] = SimpleNamespace(seconds=0.0, messages=0)
    status.counts["refit_tasks", "any"] = 1
    labels = defaultdict(set)
    for family in text_string_to_metric_families(exposition(status).decode()):
        for sample in family.samples:
            counted = family.type == "counter" or family.name == "gridcast_streams"
            labels[f"metric {sample.name} ({family.type})"] |= {
                f"{label}={value}" if counted and value != "any" else label for label, value in sample.labels.items()
            }
    names |= {owner: sorted(own) for owner, own in labels.items()}


def _topics(calls, names):
    usual = Names()
    names["topics"] = usual.tick_topics + usual.output_topics
    names["Redis keys"] = [usual.forecast_key("STREAM"), usual.scenarios_key("STREAM")]


def as_toml(interface):
    lines = ["# Written by tests/rig/interface.py at the release, and never again."]
    for table, entries in interface.items():
        lines += ["", f"[{table}]"]
        for owner, items in entries.items():
            line = f"{json.dumps(owner)} = {json.dumps(items)}"
            if len(line) > 120:
                rows = [""]
                for item in (f" {json.dumps(each)}," for each in items):
                    rows[-1:] = [rows[-1], item] if rows[-1] and len(rows[-1] + item) > 117 else [rows[-1] + item]
                line = "\n".join([f"{json.dumps(owner)} = [", *(f"   {row}" for row in rows), "]"])
            lines.append(line)
    return "\n".join(lines)


if __name__ == "__main__":
    print(as_toml(describe()))
