"""Shows the constructors that Equinox makes from fields, which are not in the source to be read."""

import inspect

import equinox as eqx
import griffe


class Constructors(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        if "__init__" in cls.members or not issubclass(griffe.dynamic_import(cls.path), eqx.Module):
            return
        parameters = [griffe.Parameter("self")]
        for p in inspect.signature(griffe.dynamic_import(cls.path)).parameters.values():
            if p.name.startswith("_"):
                continue
            parameter = griffe.Parameter(p.name, kind=griffe.ParameterKind[p.kind.name.lower()])
            if p.annotation is not p.empty:
                parameter.annotation = inspect.formatannotation(p.annotation)
            if p.default is not p.empty:
                parameter.default = _shown(p.default)
            parameters.append(parameter)
        constructor = griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        cls.set_member("__init__", constructor)


def _shown(default: object) -> str:
    """A function or a factory has no text that could be typed back."""
    return "..." if "<" in repr(default) else repr(default)
