"""Version numbers."""

__version__ = "0.1.0"

SALMON_FORMAT_VERSION = "1.10.1"  # the salmon whose output files quantplug writes
