"""Small scenario files, and a user's module."""

SMALL = """\
format_version = 1
name = "Größe"
duration = 1

[plant]
kind = "linear"
dt = 0.02
A = [[1, 0.02], [0, 1]]
B = [0, 0.02]
state_bounds = [[-1, -2], [1, 2]]
input_bounds = [[-3], [3]]

[start]
spread = 0.1

[controller]
kind = "lqr"

[[attacks]]
kind = "injection"
channel = "command"
start = 0.1
bias = 30

[filter]
horizon = 30
"""


OWN = """
import numpy as np
import plantguard as pg

def sled(push=3.0):
    step = lambda x, u: [x[0] + 0.02 * x[1], x[1] + 0.02 * u[0]]
    return pg.Plant(step, 0.02, ([-1, -2], [1, 2]), ([-push], [push]))

def ramp(t, slope):
    return [slope * t]

class Integrating:
    def __init__(self, system, reference, Kp):
        self.dt, self.reference, self.gain, self.sum = system.dt, reference, Kp, 0.0
    def __call__(self, t, x):
        error = self.reference(t)[0] - x[0]
        self.sum += self.dt * error
        return self.gain * error + self.sum - 4 * x[1]

def too_far(t, x, u, limit=9):
    return x[0] > limit

def shove(t, u, rng):
    return u + 50 + rng.random()
"""
USES_OWN = """
format_version = 1
duration = 3
plant = {{kind = "{0}:sled", push = 2}}
reference = {{kind = "{0}:ramp", states = [0], slope = 0.1}}
controller = {{kind = "{0}:Integrating", kp = 5}}
detector = {{kind = "{0}:too_far", limit = 0.5}}
attacks = [{{kind = "{0}:shove", start = 1}}]
"""


def with_own_code(folder, module):
    folder.mkdir(exist_ok=True)
    (folder / f"{module}.py").write_text(OWN)
    (folder / "own.toml").write_text(USES_OWN.format(module))
    return folder / "own.toml"
