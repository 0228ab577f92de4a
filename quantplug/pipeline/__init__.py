"""The commands, top to bottom. A run is collect, estimate, publish."""
