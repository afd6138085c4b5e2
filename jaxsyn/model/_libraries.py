"""Libraries that load on first use, and what to say if one does not."""

import importlib
from types import ModuleType

from ._errors import InputError


class LibraryError(InputError):
    """A library that is missing or does not work. The user's file is not at fault."""


def library(module: str, extra: str | None = None) -> ModuleType:
    """Import a module, or say how to install or repair it.

    Args:
        module: The module's full name.
        extra: The extra of jaxsyn that installs it, if it is optional.
    """
    try:
        return importlib.import_module(module)
    except Exception as error:  # One that was built for another NumPy fails in any way.
        package = module.partition(".")[0]
        if (
            isinstance(error, ModuleNotFoundError)
            and error.name in (package, module)
            and extra
        ):
            raise LibraryError(
                f"this needs the package {package}, of jaxsyn[{extra}]; install that "
                f"from jaxsyn's folder with: pip install '.[{extra}]'"
            ) from None
        raise LibraryError(
            f"the package {package} fails to import ({type(error).__name__}: {error}). "
            "The fault is in the installation, not in your input; repair it with: "
            f"pip install --upgrade {package}"
        ) from None
