"""A Griffe extension that lists a class's inherited attributes before its own."""

import griffe


def _attributes(cls: griffe.Class) -> list[griffe.DocstringAttribute]:
    for section in cls.docstring.parsed if cls.docstring else ():
        if section.kind is griffe.DocstringSectionKind.attributes:
            return section.value
    return []


class InheritedAttributes(griffe.Extension):
    """Shows `Fit.estimates` under `Fit`, though its base class describes it."""

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        own = _attributes(cls)
        for base in cls.mro():
            names = {attribute.name for attribute in own}
            own[:0] = [x for x in _attributes(base) if x.name not in names]
