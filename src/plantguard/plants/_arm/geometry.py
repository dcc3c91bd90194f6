"""All that an arm is kept clear of."""

from pathlib import Path

import casadi as ca
import numpy as np

from plantguard.errors import ModelError
from plantguard.model.shape import Shape
from plantguard.plants._arm.chain import Chain
from plantguard.plants._arm.clearance import MOST_LIMITS, clearances, read_obstacles
from plantguard.plants._arm.self_collision import SelfClearances
from plantguard.plants._arm.spheres import Sphere, along_links, around_surfaces, on_links
from plantguard.reading.arrays import read_array, read_number
from plantguard.reading.text import fold
from plantguard.trusted.arrays import Array
from plantguard.trusted.symbolic.functions import function

_MOST_SPHERES = 48


class Geometry:
    """The arguments are those of `arm`.

    Attributes:
        gaps: By name, values that must stay `>= 0`, in the joints' positions.
        unchecked: What the URDF has that these leave out.
        files: The meshes that were read.
    """

    def __init__(
        self,
        chain: Chain,
        ranges: Array,
        floor: float | None,
        obstacles: object,
        radius: float,
        spheres: object,
        avoids_itself: bool,
    ) -> None:
        if floor is not None and not np.isfinite(
            floor := read_array("floor", floor, (1,), ModelError)[0]
        ):
            raise ModelError("floor must be finite. For no floor, pass None.")
        if not isinstance(avoids_itself, bool | np.bool_):
            raise ModelError(f"avoid_self_collision must be True or False, got {avoids_itself!r}.")
        self._chain, self._floor, self._obstacles = chain, floor, read_obstacles(obstacles)
        self._surfaces: dict[int, Array] = {}
        self.files: list[Path] = []
        self.unchecked: list[str] = []
        if isinstance(spheres, str) and fold(spheres) == "collision":
            balls = self._cover(avoids_itself)
        elif spheres is None:
            balls = along_links(chain, ranges, read_number("radius", radius))
        else:
            balls = on_links(chain, spheres)
        if floor is not None or self._obstacles or avoids_itself:
            self._note_uncovered(spheres)
        self.gaps = clearances(chain, ranges, balls, floor, self._obstacles)
        if avoids_itself:
            own = SelfClearances(chain, ranges, balls, self._surfaces)
            self.gaps |= own.gaps
            self.unchecked += own.unchecked

    def _cover(self, with_root: bool) -> list[Sphere]:
        try:
            import fcl  # noqa: F401

            from plantguard.plants._arm.surfaces import Surfaces
        except ImportError as error:
            raise ModelError(
                f"spheres='collision' needs {error.name}. Install plantguard with its extra [arm]."
            ) from error
        read = Surfaces(self._chain, with_root=with_root)
        self._surfaces, self.files = read.triangles, read.files
        if read.bare:
            self.unchecked.append(f"{listed(read.bare)}, for want of a <collision>")
        most = min(_MOST_SPHERES, MOST_LIMITS // (len(self._obstacles) + 1))
        return around_surfaces(self._chain, read.triangles, most)

    def _note_uncovered(self, spheres: object) -> None:
        chain = self._chain
        moving = [link for link, (body, _) in chain.mounts.items() if body]
        if spheres is None and any(chain.urdf.links[link].each("collision") for link in moving):
            self.unchecked.append("the <collision> shapes, which spheres='collision' would cover")
        loose = [
            joint.name
            for link in moving
            if not chain.carries(link) and chain.carries((joint := chain.urdf.above[link]).parent)
        ]
        if loose:
            self.unchecked.append(f"the motion of {listed(loose)}, which is not commanded")

    def shape(self, rest: Array) -> Shape:
        """For drawing a plant with this state at rest."""
        chain, floor, x = self._chain, self._floor, ca.SX.sym("x", len(rest))
        origins = ca.vertcat(*(chain.pose(link)[:, 3] for link in reversed(chain.links)))
        outline = function([x], [function([chain.q], [origins])(x[: len(chain.joints)])])
        points = outline(rest).full().reshape(-1, 3)
        reach = 0.85 * np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
        view = np.array([[-reach, -reach, -reach if floor is None else floor], [reach] * 3])
        boxes, balls = ([each for each in self._obstacles if each.ndim == k] for k in (2, 1))
        return Shape(outline, view, np.reshape(boxes, (-1, 2, 3)), np.reshape(balls, (-1, 4)))


def listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
