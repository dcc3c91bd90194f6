"""TOML files that users type, and the sections that every kind of them shares."""
