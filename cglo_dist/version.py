"""The release. It has a module of its own, so that none inside the package imports the whole."""

__version__ = "0.2.0"
