"""A stuck actuator command would tip the pendulum over. The filter holds it at its limit."""

import plantguard as pg

pendulum = pg.plants.pendulum()
guard = pg.SafetyFilter(pendulum)
x = pendulum.equilibrium[0]
for _ in range(100):
    decision = guard.filter(x, [2.0])
    x = pendulum.step(x, decision.u)
print(f"angle {x[0]:.2f} rad, {decision.status}: {decision.reason}")
# > angle 0.30 rad, modified: limited by angle <= 0.3
