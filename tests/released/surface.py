"""Describes what a tree offers to programs, and names what a later description has lost.

As a script it prints the description of whichever `app` and `simulator` are first on the path.
"""

import enum
import importlib
import inspect
import json
import pkgutil
import re
import sys
import typing

import typer


def _plain(value):
    return re.sub(r" at 0x\w+", "", repr(value))


def _parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[each.name, each.kind.name, None if each.default is each.empty else _plain(each.default)] for each in found]


def public_names():
    """Return `module:name` for every function and class that a module defines or exports."""
    names = []
    for package in ("app", "simulator"):
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            module = importlib.import_module(found.name)
            for name, value in vars(module).items():
                is_own = callable(value) and getattr(value, "__module__", None) == found.name
                if not name.startswith("_") and (is_own or name in getattr(module, "__all__", ())):
                    names.append(f"{found.name}:{name}")
    return names


def _is_ours(kind):
    return kind.__module__.partition(".")[0] in ("app", "simulator")


def describe_code(names):
    """Return the parameters of each of these names, and of the members of those that are classes."""
    described = {}
    for full_name in names:
        module, name = full_name.split(":")
        try:
            value = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError):
            continue
        described[full_name] = _parameters(value)
        if not inspect.isclass(value):
            continue
        for member in {member for kind in value.__mro__ if _is_ours(kind) for member in vars(kind)}:
            if not member.startswith("_") and member != "model_config" and hasattr(value, member):
                described[f"{full_name}.{member}"] = _parameters(getattr(value, member))
        if issubclass(value, enum.Enum):  # their values are stored
            described |= {f"{full_name}.{each.name} = {each.value}": [] for each in value}
    return described


def _choices(annotation):
    if isinstance(annotation, enum.EnumType):
        return [each.value for each in annotation]
    return [each for each in typing.get_args(annotation) if isinstance(each, str)]


def describe_commands():
    def walk(path, command):
        yield (
            path,
            {
                spelling: [each.required, _plain(each.default)]
                for each in command.params
                for spelling in (*each.opts, *each.secondary_opts)
            },
        )
        for each in command.params:
            yield from ((f"{path} {each.name}={choice}", {}) for choice in _choices(each.type_descriptor.annotation))
        for name, inner in getattr(command, "commands", {}).items():
            yield from walk(f"{path} {name}", inner)

    tools = {name: importlib.import_module(f"{name}.cli").cli for name in ("app", "simulator")}
    return dict(each for name, tool in tools.items() for each in walk(name, typer.main.get_command(tool)))


def describe_routes():
    """Return every status, parameter and field of the API by its path, with the rules on it."""
    from app.server import create_app
    from app.settings import Settings

    spec, described = create_app(Settings(database_url="sqlite:///never-opened.db")).openapi(), {}

    def walk(path, schema, required):
        if "$ref" in schema:
            schema = spec["components"]["schemas"][schema["$ref"].rpartition("/")[2]] | schema
        inner = ("properties", "items", "anyOf", "oneOf", "additionalProperties", "discriminator", "required", "$ref")
        rules = {k: v for k, v in schema.items() if k not in (*inner, "title", "description", "examples")}
        described[path] = rules | {"required": required}
        for name, field in schema.get("properties", {}).items():
            walk(f"{path}.{name}", field, name in schema.get("required", ()))
        for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
            walk(f"{path}|{choice.get('type') or choice.get('$ref', 'any').rpartition('/')[2]}", choice, False)
        for part in ("items", "additionalProperties"):
            if isinstance(schema.get(part), dict):
                walk(f"{path}[]", schema[part], False)

    for template, operations in spec["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {template}"
            described[route] = {"required": False}
            for each in operation.get("parameters", ()):
                walk(f"{route} takes.{each['name']}", each["schema"], each["required"])
            for content in operation.get("requestBody", {}).get("content", {}).values():
                walk(f"{route} takes", content["schema"], False)
            for status, answer in operation["responses"].items():
                for kind, content in answer.get("content", {}).items():
                    walk(f"{route} answers {status} {kind}", content.get("schema", {}), False)
    return described


def describe(names=None):
    code = describe_code(names or public_names())
    return json.loads(json.dumps({"code": code, "commands": describe_commands(), "routes": describe_routes()}))


def _takes_the_same_calls(old, new):
    def positional(parameters):
        return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]

    was, now = ({name: default for name, _, default in each} for each in (old, new))
    return (
        positional(new)[: len(positional(old))] == positional(old)
        and all(name in now and default in (None, now[name]) for name, default in was.items())
        and all(name in was or default is not None or kind.startswith("VAR") for name, kind, default in new)
    )


def _takes_the_same_flags(old, new):
    return old.items() <= new.items() and not any(new[flag][0] for flag in new.keys() - old.keys())


def losses(old, new):
    """Yield what worked with the old description, and would not with the new."""
    for part, is_kept in (
        ("code", _takes_the_same_calls),
        ("commands", _takes_the_same_flags),
        ("routes", dict.__eq__),
    ):
        for name, before in old[part].items():
            if name not in new[part]:
                yield f"{name} is gone"
            elif not is_kept(before, new[part][name]):
                yield f"{name} has changed"
    for name, rules in new["routes"].items():
        owner = name.rpartition(".")[0]
        is_in_an_old_request = " takes" in owner and (owner in old["routes"] or owner[:-6] in old["routes"])
        if name not in old["routes"] and rules["required"] and is_in_an_old_request:
            yield f"{name} is newly required"


if __name__ == "__main__":
    json.dump(describe(), sys.stdout)
