"""A check of arrays against the shapes in their annotations, which the quick tests turn on.

It looks at shapes alone. Whether an array is NumPy's or JAX's depends on whether the call is
traced, and is left to the type checker. This is a plugin of pytest: `-p tests.shapes`.
"""

import ast
import functools
import inspect
import sys
from importlib.machinery import PathFinder, SourceFileLoader

import jaxtyping


def _axes(annotation):
    """The names of an annotation's axes, or None if it is not that of one array."""
    choices = getattr(annotation, "__args__", [annotation])
    is_union = "Union" in repr(type(annotation))
    found = {
        tuple(x.dim_str.split())
        for x in (choices if is_union else [annotation])
        if isinstance(x, type) and issubclass(x, jaxtyping.AbstractArray)
    }
    return found.pop() if len(found) == 1 else None


def fits(shape, axes, sizes):
    """Whether a shape has these axes. `sizes` holds those that are known, and gains the others."""
    many = [i for i, name in enumerate(axes) if name.startswith(("*", "..."))]
    shape = list(shape)
    if many:
        end = len(shape) - (len(axes) - 1 - many[0])
        if end < many[0]:
            return False
        shape[many[0] : end] = [tuple(shape[many[0] : end])]
    return len(shape) == len(axes) and all(
        name == "..."
        or (name.startswith("#") and size == 1)
        or size
        == (int(name) if name.isdigit() else sizes.setdefault(name.lstrip("#"), size))
        for name, size in zip(axes, shape, strict=True)
    )


def checked(function):
    """The function, refusing arguments and results whose shapes contradict its annotations."""
    expected = {name: _axes(x) for name, x in function.__annotations__.items()}
    expected = {name: axes for name, axes in expected.items() if axes is not None}
    if not expected:
        return function
    signature = inspect.signature(function)

    def check(name, value, sizes):
        if name in expected and hasattr(value, "shape"):
            assert fits(value.shape, expected[name], sizes), (
                f"{function.__module__}.{function.__qualname__}: {name} has the shape "
                f"{value.shape}, but its axes are {expected[name]} with {sizes}"
            )

    @functools.wraps(function)
    def call(*arguments, **options):
        sizes = {}
        for name, value in signature.bind(*arguments, **options).arguments.items():
            check(name, value, sizes)
        result = function(*arguments, **options)
        check("return", result, sizes)
        return result

    return call


class _Checking(SourceFileLoader):
    """Finds the modules of jaxsyn, and loads them with `checked` around every function.

    jaxtyping has such a hook too, but it fails on Python 3.15.
    """

    @classmethod
    def find_spec(cls, name, path, target=None):
        spec = PathFinder.find_spec(name, path) if name.startswith("jaxsyn.") else None
        if spec is not None:
            spec.loader = cls(name, spec.origin)
        return spec

    def get_code(self, name):
        tree = ast.parse(self.get_data(self.path))
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                decorator = ast.Name("__shapes_checked__", ast.Load())
                node.decorator_list.append(ast.copy_location(decorator, node))
        return compile(tree, self.path, "exec")

    def exec_module(self, module):
        module.__shapes_checked__ = checked
        super().exec_module(module)


def pytest_load_initial_conftests():
    assert "jaxsyn.model" not in sys.modules, (
        "jaxsyn was loaded before its shapes could be checked"
    )
    sys.meta_path.insert(0, _Checking)
