"""The filter inside other libraries. Each module needs its own extra."""
