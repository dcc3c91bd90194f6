"""A hijacked car steers hard left at full throttle. It keeps its lane and its speed limit."""

import plantguard as pg

car = pg.plants.bicycle()
guard = pg.SafetyFilter(car)
x, offsets = car.equilibrium[0], []
for _ in range(100):
    x = car.step(x, guard.filter(x, [4.0, 0.1]).u)
    offsets.append(x[0])
print(f"at most {max(offsets):.2f} m from the middle, at {x[2]:.0f} m/s")
# > at most 0.90 m from the middle, at 25 m/s
