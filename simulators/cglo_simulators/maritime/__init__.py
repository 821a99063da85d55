"""Ship traffic, and a simulator of the risk that a route runs through it."""

import lazy_loader

# The public names are listed in __init__.pyi, and each is imported when it is first used.
# Reading a file then needs none of the simulator's libraries.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
