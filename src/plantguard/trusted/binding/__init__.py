"""A design as the core reads it, in this process or as exported C."""
