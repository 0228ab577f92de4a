"""The plugins that ship with quantplug. They use only `quantplug.api`, like any other."""
