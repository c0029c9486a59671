"""What this installation runs on."""

import platform
from importlib.metadata import version

from . import _kernels
from ._version import __version__


def show_config() -> None:
    """Print the kernels in use and the versions of the libraries that they work with.

    The fastest build that the processor can run is chosen at import. To force one, set the environment
    variable ``ROUGHRDE_KERNELS`` to ``baseline`` or ``avx2`` before that.

    Examples
    --------
    >>> import roughrde
    >>> roughrde.show_config()  # doctest: +ELLIPSIS
    roughrde ...
    kernels: ...
    """
    libraries = ("numpy", "scipy", "pandas", "xarray", "sympy", "joblib")
    print(f"roughrde {__version__}")
    print(f"kernels: {_kernels.INSTRUCTION_SET}")
    print(f"python: {platform.python_version()} on {platform.system()} {platform.machine()}")
    print(f"libraries: {', '.join(f'{name} {version(name)}' for name in libraries)}")
