"""Full force would drop the pole, and then run the cart off its track."""

import plantguard as pg

cart_pole = pg.plants.cart_pole()
guard = pg.SafetyFilter(cart_pole, horizon=40)
x, angles, positions = cart_pole.equilibrium[0], [], []
for _ in range(400):
    x = cart_pole.step(x, guard.filter(x, [10.0]).u)
    positions.append(abs(x[0]))
    angles.append(abs(x[2]))
print(f"at most {max(angles):.3f} rad and {max(positions):.2f} m")
# > at most 0.209 rad and 2.40 m
