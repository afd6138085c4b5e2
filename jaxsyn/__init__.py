"""The exact noise of a chemical synapse. Units: ms, µm, mV, nS, pF, pA.

The names in `__all__` are the public interface. Each loads on first use, so that
`jaxsyn --help` need not wait for JAX; `__init__.pyi` lists where they live.
"""

import lazy_loader

from ._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
