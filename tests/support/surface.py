"""What users can depend on, a line for each thing.

To record a release, serve it, and run this with its packages on the path: `python surface.py URL FILE`.
"""

import importlib
import inspect
import re
import sys
from pathlib import Path

import httpx
import typer.main

from ssp_cli import main

PUBLIC_MODULES = (
    "ssp_solver",
    "ssp_client",
    "ssp_cli.client",
    "ssp_propagation",
    "ssp_simulator.forecast",
    "ssp_service.virtual",
)


def served(http):
    """The routes and metrics of a running controller that has answered a request."""
    for path, operations in http.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            yield route
            yield from (f"{route} {one['in']} {one['name']}" for one in operation.get("parameters", ()))
    for method, path in [("GET", "/"), ("GET", "/docs"), ("GET", "/redoc"), ("HEAD", "/healthz"), ("HEAD", "/readyz")]:
        if http.request(method, path).is_success:
            yield f"route {method} {path}"
    for name, kind in re.findall(r"^# TYPE (ssp_\S+) (\S+)", http.get("/metrics").text, re.MULTILINE):
        yield f"metric {name} {kind}"


def commands(command=None, words="ssp"):
    command = command or typer.main.get_command(main.app)
    yield f"command {words}"
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    yield from (f"command {words} argument {place}" for place in range(len(arguments)))
    for option in (one for one in command.params if one not in arguments):
        yield from (f"flag {words} {flag}" for flag in (*option.opts, *option.secondary_opts))
        variables = [option.envvar] if isinstance(option.envvar, str) else option.envvar or ()
        yield from (f"variable {words} {name}" for name in variables)
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{words} {name}")


def _arguments(name, function):
    """One that can be given by position must keep its place too."""
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        yield f"name {name}({one.name})"
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            yield f"name {name}({one.name}) at {place}"
        if one.default is not one.empty:
            yield f"name {name}({one.name}) optional"


def _members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("ssp_")]
    members = {member for base in own for member in (*vars(base), *inspect.get_annotations(base))}
    for member in members:
        if member in ("__init__", "__enter__", "__exit__") or not member.startswith(("_", "model_")):
            yield f"name {name}.{member}"
            if inspect.isroutine(found := getattr(kind, member, None)):
                yield from _arguments(f"{name}.{member}", found)


def names():
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for short in module.__all__:
            name, thing = f"{module.__name__}.{short}", getattr(module, short)
            yield f"name {name}"
            if inspect.isclass(thing):
                yield from _members(name, thing)
            elif inspect.isfunction(thing):
                yield from _arguments(name, thing)


def surface(http):
    return {*served(http), *commands(), *names()}


if __name__ == "__main__":
    with httpx.Client(base_url=sys.argv[1], trust_env=False) as controller:
        Path(sys.argv[2]).write_text("".join(f"{line}\n" for line in sorted(surface(controller))))
