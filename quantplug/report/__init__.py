"""The HTML reports, and the closing summary."""
