"""Print `interface.md`: every public name, with its signature and docstring."""

import dataclasses
import inspect
import re
import textwrap

import jaxsyn as js

SECTIONS = {
    "model": "Parameters and scenarios",
    "diffusion": "The mean field",
    "cme": "The chemical master equation",
    "membrane": "The potential and the current",
    "calls": "Parameter sweeps",
    "sampling": "Simulation",
    "recordings": "Recordings",
    "fitting": "Fitting",
    "plot": "Figures",
}
HEAD = """\
# Interface

Built from the docstrings by `make docs`, after `import jaxsyn as js`. `js.presets` holds
[the paper's synapses](model.md) and [three with real receptors](schemes.md#presets).
`js.schemes` holds [eight published schemes](schemes.md#published-schemes). Results are
Equinox modules; make them with the functions that return them."""


def signature(function: object) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()  # type: ignore[arg-type]
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def example(match: re.Match) -> str:
    return f"```pycon\n{textwrap.dedent(match[1])}\n```"


def text(thing: object) -> str:
    """A docstring, with its lists of arguments and attributes as Markdown lists."""
    doc = re.sub(r"(?m)^(Args|Attributes):\n", "", inspect.getdoc(thing) or "")
    doc = re.sub(r"(?m)^Returns:\n    ", "Returns: ", doc)
    doc = re.sub(r"(?s)Examples:\n(.*)", example, doc)
    doc = re.sub(r"(?m)^    (\w+): ", r"- `\1`: ", doc)
    return re.sub(r"(?m)^        (?=\S)", "  ", doc)


def entry(name: str, thing: object) -> list[str]:
    if not inspect.isclass(thing):
        return [f"### `{name}{signature(thing)}`", text(thing)]
    lines = [f"### `{name}`", text(thing)]
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    for member, value in inspect.getmembers(thing, inspect.isfunction):
        internal = member in {field.name for field in fields} or member.startswith("_")
        if not internal and value.__module__.startswith("jaxsyn") and value.__doc__:
            lines += [f"#### `.{member}{signature(value)}`", text(value)]
    return lines


def page() -> str:
    things = {f"js.{name}": getattr(js, name) for name in js.__all__}
    things |= {f"js.plot.{name}": getattr(js.plot, name) for name in js.plot.__all__}
    blocks = [HEAD]
    for layer, title in SECTIONS.items():
        blocks.append(f"## {title}")
        for name, thing in sorted(things.items(), key=lambda item: item[0].lower()):
            if callable(thing) and thing.__module__.startswith(f"jaxsyn.{layer}."):
                blocks += entry(name, thing)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    print(page(), end="")
