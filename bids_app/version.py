"""The product's version, and that of the files it writes."""

__version__ = "0.2.0"

FORMAT_VERSION = 2
