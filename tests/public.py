"""Everything that a user can call or receive, found from the exports and their types."""

import dataclasses
import inspect
import types
import typing

import jaxsyn as js

EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (js, js.plot)
    for name in module.__all__
    if name != "__version__"
}
CONSTANTS = [
    f"{module.__name__}.{name}"
    for module in (js.presets, js.schemes)
    for name in module.__all__
]
IMPORTABLE = {name: getattr(js, name) for name in js.__all__}
IMPORTABLE["jaxley"] = types.SimpleNamespace(Module=object)


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("jaxsyn.")


def fields(cls):
    """The public fields of a dataclass, an Equinox module or a named tuple."""
    if dataclasses.is_dataclass(cls):
        names = [field.name for field in dataclasses.fields(cls)]
    else:
        names = getattr(cls, "_fields", ())
    return [name for name in names if not name.startswith("_")]


def methods(cls):
    """The functions behind the public methods and properties that jaxsyn gives a class."""
    found = {}
    # `ranges` serves the checks of input, and mkdocs.yml leaves it off the site.
    for name in set(dir(cls)) - {*fields(cls), "ranges"}:
        member = inspect.getattr_static(cls, name)
        for holder in "fget", "func", "__func__":
            member = getattr(member, holder, member)
        if not name.startswith("_") and callable(member) and is_ours(member):
            found[name] = member
    return found


def classes_in(annotation):
    """The classes of jaxsyn that an annotation such as `dict[str, Estimate]` names."""
    if inspect.isclass(annotation) and is_ours(annotation):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from classes_in(argument)


def handed_out(thing):
    """The classes that a function returns, or that a class holds or returns."""
    if inspect.isclass(thing):
        hints = typing.get_type_hints(thing)
        for name in fields(thing):
            yield from classes_in(hints[name])
        for method in methods(thing).values():
            yield from handed_out(method)
    elif callable(thing):
        # Some modules import the types of their arguments for the type checker alone.
        hints = typing.get_type_hints(thing, localns=IMPORTABLE)
        yield from classes_in(hints.get("return"))


def everything():
    """The exports and every class that can be reached from them, by their full names."""
    found, waiting = dict(EXPORTS), list(EXPORTS.values())
    while waiting:
        for cls in handed_out(waiting.pop()):
            if cls not in found.values():
                found[f"{cls.__module__}.{cls.__name__}"] = cls
                waiting.append(cls)
    return found


PUBLIC = everything()
