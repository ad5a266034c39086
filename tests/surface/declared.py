"""The part of the surface that gsd declares: its command line, its settings and its Python names."""

import contextlib
import dataclasses
import enum
import functools
import importlib
import inspect
import io
import json
import pkgutil
from collections.abc import Iterator
from importlib.metadata import entry_points
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest import mock

import numpy as np
import typer
from pydantic import BaseModel

import gsd


def show(value: object) -> str:
    """A value as JSON, so that 15 and 15.0, or a list and a tuple, give the same fact."""

    def plain(value: object) -> object:
        if isinstance(value, enum.Enum):
            return plain(value.value)
        if type(value) in (list, tuple):
            return [plain(each) for each in value]
        if isinstance(value, float) and value.is_integer():
            return int(value)
        if isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
            return {}  # its own keys have facts of their own
        if isinstance(value, bytes):
            return value.hex()
        return value if value is None or isinstance(value, int | float | str | dict) else str(value)

    return json.dumps(plain(value))


def _run(*arguments: str) -> str:
    [script] = entry_points(group="console_scripts", name="gsd")
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert script.load()(list(arguments)) == 0
    return output.getvalue()


def _parser(*words: str):
    """The parser that Typer builds for these words. gsd loads only the command that is asked for."""
    built, build = [], typer.main.get_command
    with mock.patch("typer.main.get_command", lambda app: built.append(build(app)) or built[-1]):
        _run(*words, "--help")
    return functools.reduce(lambda group, word: group.commands[word], words, built[0])


def _command_facts(*words: str) -> Iterator[str]:
    parser, name, position = _parser(*words), " ".join(["gsd", *words]), 0
    yield name
    for parameter in parser.params:
        if parameter.param_type_name == "argument":
            position += 1
            label = f"{name} argument {position}"
        else:
            flag, *aliases = sorted(parameter.opts, key=len, reverse=True)
            label = f"{name} {flag}"
            yield from (f"{label} is also {alias}" for alias in aliases)
            yield from (f"{label} is negated by {opposite}" for opposite in parameter.secondary_opts)
        # What is required may become optional, so only the reverse is held.
        yield label
        if not parameter.required:
            yield f"{label} defaults to {show(parameter.default)}"
        if parameter.multiple or parameter.nargs == -1:
            yield f"{label} may be repeated"
        leaves = _leaves(parameter.type_descriptor.annotation)
        yield from (f"{label} may be {show(choice)}" for leaf in leaves for choice in _choices(leaf))
    for word in getattr(parser, "commands", ()):
        yield from _command_facts(*words, word)


def command_line(_: Path) -> Iterator[str]:
    return _command_facts()


def models_with(*keys: str) -> list[type[BaseModel]]:
    """gsd's pydantic models that have all of these keys."""
    found = {}
    for module in pkgutil.walk_packages(gsd.__path__, "gsd."):
        if module.name != "gsd.__main__":
            for value in vars(importlib.import_module(module.name)).values():
                if _is_model(value) and value.model_fields.keys() >= set(keys):
                    found[value] = None
    return list(found)


def _is_model(value: object) -> bool:
    return inspect.isclass(value) and get_origin(value) is None and issubclass(value, BaseModel)


def _leaves(annotation: object) -> Iterator[object]:
    """The types within unions, tuples and `Annotated`."""
    if get_origin(annotation) in (None, Literal):
        yield annotation
    else:
        for argument in get_args(annotation):
            yield from _leaves(argument)


def _choices(leaf: object) -> tuple[object, ...]:
    if get_origin(leaf) is Literal:
        return get_args(leaf)
    return tuple(leaf) if isinstance(leaf, enum.EnumType) else ()


def model_facts(prefix: str, model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        label, leaves = prefix + (field.alias or name), list(_leaves(field.annotation))
        yield label
        if not field.is_required():
            yield f"{label} defaults to {show(field.get_default(call_default_factory=True))}"
        yield from (f"{label} may be {show(choice)}" for leaf in leaves for choice in _choices(leaf))
        tables = [leaf for leaf in leaves if _is_model(leaf) and leaf is not gsd.Link]
        for table in tables:
            kind = f"({_choices(table.model_fields['kind'].annotation)[0]})" if len(tables) > 1 else ""
            yield from model_facts(f"{label}{kind}.", table)


def _config_model(path: Path, table: str) -> type[BaseModel]:
    """The model that `gsd check` validates such a file with. gsd may build it only at that moment."""
    path.write_text(f'{table}\n[[channels]]\nname = "ccp"\nlink = "ccp"\nfrequency_hz = 437_250_000\n')
    used, validate = [], BaseModel.model_validate.__func__

    def note_and_validate(model, *arguments, **options):
        used.append(model)
        return validate(model, *arguments, **options)

    with mock.patch.object(BaseModel, "model_validate", classmethod(note_and_validate)):
        _run("check", "--config", str(path))
    return next(model for model in used if "channels" in model.model_fields)


def settings(folder: Path) -> Iterator[str]:
    tables = {"station": '[radio]\nkind = "simulated"', "hub": '[hub]\nurl = "nats://127.0.0.1:4222"'}
    for role, table in tables.items():
        yield from model_facts(f"{role} config: ", _config_model(folder / "gsd.toml", table))
    yield from model_facts("link file: ", gsd.Link)
    for name in (line.split()[0] for line in _run("links").splitlines() if line.strip()):
        with contextlib.suppress(gsd.GsdError):  # a line that names no link
            keys = gsd.load_link(name).model_dump(
                exclude_none=True, exclude_defaults=True, exclude={"description"}
            )
            for key, value in keys.items():
                table = (
                    {f"{key}.{inner}": each for inner, each in value.items()}
                    if isinstance(value, dict)
                    else {}
                )
                for path, each in (table or {key: value}).items():
                    yield f"built-in link {name}: {path} = {show(each)}"


def _signature_facts(label: str, function: object) -> Iterator[str]:
    for position, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        yield f"{label}({parameter.name})"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{label}({parameter.name}) is argument {position}"
        if parameter.default is not parameter.empty:
            yield f"{label}({parameter.name}) defaults to {show(parameter.default)}"


def _member_facts(label: str, instance: object) -> Iterator[str]:
    """What gsd's own classes give an object, and not what pydantic or Python gives it."""
    classes = [each for each in type(instance).__mro__ if each.__module__.startswith("gsd.")]
    names = {*getattr(instance, "__dict__", ()), *(name for each in classes for name in vars(each))}
    for name in names:
        if not name.startswith(("_", "model_")):
            yield f"{label}.{name}"
            if inspect.ismethod(member := getattr(instance, name)):
                yield from _signature_facts(f"{label}.{name}", member)


def python_names(_: Path) -> Iterator[str]:
    for name in gsd.__all__:
        yield f"gsd.{name}"
        value = getattr(gsd, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            yield f"gsd.{name} is an exception"
        elif not _is_model(value):  # the arguments of a model are its keys, which `settings` holds
            yield from _signature_facts(f"gsd.{name}", value)
    link = gsd.load_link("ccp")
    transmitter, receiver = gsd.Transmitter(link, 48_000), gsd.Receiver(link, 48_000)
    burst = transmitter.burst([transmitter.frame(bytes.fromhex("94106000 00010203"))])
    [frame] = receiver.feed(np.pad(burst, 4800)) + receiver.flush()
    for instance in (link, transmitter, receiver, frame, gsd.CspKeys()):
        yield from _member_facts(f"gsd.{type(instance).__name__}", instance)
    yield from _member_facts("gsd.Frame.ax25", frame.ax25)
    yield from _member_facts("gsd.Frame.csp", frame.csp)
