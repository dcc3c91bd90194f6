"""What plantguard raises. A command, however malformed, raises none of these."""


class PlantguardError(Exception):
    """Base of every error. The message names the argument at fault and the fix."""


class ModelError(PlantguardError, ValueError):
    """The description of a plant or a fleet is wrong."""


class OptionError(PlantguardError, ValueError):
    """An option of a filter or a simulation is wrong."""


class StateError(PlantguardError, ValueError):
    """A state has the wrong shape, or is missing when there is no plan to continue."""
