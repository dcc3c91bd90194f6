"""An attacker cuts both motors. The filter lets the drone drop, and catches it at the floor."""

import plantguard as pg

drone = pg.plants.planar_quadrotor()
guard = pg.SafetyFilter(drone)
x, heights = drone.equilibrium[0], []
for _ in range(100):
    x = drone.step(x, guard.filter(x, [0.0, 0.0]).u)
    heights.append(x[1])
print(f"from {heights[0]:.2f} m down to {min(heights):.2f} m")
# > from 1.00 m down to 0.00 m
