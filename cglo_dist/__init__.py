"""Find the best settings of a noisy, expensive simulator, and say how sure the answer is."""

import lazy_loader

from cglo_dist import errors as errors
from cglo_dist.version import __version__ as __version__

# The public names are listed in __init__.pyi, and each is imported when it is first used.
# A worker, or `cglo --help`, loads only what it uses.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
