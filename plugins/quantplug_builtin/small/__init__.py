"""Small plugins that are useful by themselves, and show how each hook is used."""
