"""Both pumps are commanded to run flat out. The lower tanks fill, and do not overflow."""

import plantguard as pg

tanks = pg.plants.quadruple_tank()
guard = pg.SafetyFilter(tanks)
x, levels = tanks.equilibrium[0], []
for _ in range(100):
    x = tanks.step(x, guard.filter(x, [10.0, 10.0]).u)
    levels.append(x.max())
print(f"highest level {max(levels):.1f} cm")
# > highest level 20.0 cm
