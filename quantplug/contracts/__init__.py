"""What crosses the boundary between the core and its plugins. Import it from `quantplug.api`."""
