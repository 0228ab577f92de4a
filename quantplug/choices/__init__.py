"""What the user asks for: options, flags, the registry of plugins, and checks on what plugins return."""
