"""Warm coolant would make the reaction run away. The filter cools it while that still helps."""

import plantguard as pg

reactor = pg.plants.stirred_reactor()
guard = pg.SafetyFilter(reactor)
x, temperatures = reactor.equilibrium[0], []
for _ in range(200):
    x = reactor.step(x, guard.filter(x, [320.0]).u)
    temperatures.append(x[1])
print(f"hottest {max(temperatures):.1f} K")
# > hottest 370.0 K
