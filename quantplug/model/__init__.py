"""The one loop, which fits the abundances and all terms together."""
