"""Version numbers."""

__version__ = "0.2.0"

SALMON_FORMAT_VERSION = "1.10.1"  # the salmon whose output files quantplug writes
