"""A URDF's <collision> shapes as triangles. trimesh reads the meshes."""

import itertools
import math
import os
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import casadi as ca
import numpy as np
import trimesh
from scipy.spatial import ConvexHull

from plantguard.errors import ModelError
from plantguard.plants._arm.chain import Chain, axis_of, displacement, finite
from plantguard.plants._arm.limits import stated_range
from plantguard.plants._arm.urdf import Joint, Tag
from plantguard.reading.paths import find_file
from plantguard.trusted.arrays import Array

_MOST_BYTES, _MOST_TRIANGLES = 100_000_000, 2_000_000
_SIDES = 24  # Of a cylinder.
_ARC = 0.4  # In rad. A finger is swept in steps of this size.


class Surfaces:
    """Those of the links that move, and `with_root` also of those that stand still.

    Attributes:
        triangles: By body, an array of shape `(count, 3, 3)` in its frame.
        bare: The links that can be seen, but have no <collision>.
        files: The meshes that were read.
    """

    def __init__(self, chain: Chain, *, with_root: bool) -> None:
        self._chain, parts = chain, dict[int, list[Array]]()
        self.files: list[Path] = []
        self.bare: list[str] = []
        for link, (body, _) in chain.mounts.items():
            tag = chain.urdf.links[link]
            if not (body or with_root):
                continue
            if own := [self._shape(each) for each in tag.each("collision")]:
                parts.setdefault(body, []).append(self._on_body(link, np.concatenate(own)))
            elif tag.each("visual"):
                self.bare.append(link)
        self.triangles = {body: np.concatenate(each) for body, each in sorted(parts.items())}
        if not any(self.triangles):
            raise ModelError(
                f"spheres: no link that {chain.joints[0]} moves has a <collision>. Leave spheres "
                "out and give a radius, or give spheres of your own."
            )
        if (count := sum(map(len, self.triangles.values()))) > _MOST_TRIANGLES:
            raise ModelError(
                f"spheres: the meshes have {count:,} triangles, and the limit is "
                f"{_MOST_TRIANGLES:,}. Simplify them."
            )

    def _shape(self, collision: Tag) -> Array:
        """In its link's frame."""
        if len(shapes := collision.part("geometry").each()) != 1:
            raise collision.fault("needs a <geometry> with one shape in it")
        (shape,) = shapes
        own = self._mesh(shape) if shape.element.tag == "mesh" else _primitive(shape)
        return _moved(own, collision.placement())

    def _mesh(self, shape: Tag) -> Array:
        name = shape.text("filename")
        if not (path := _find_mesh(self._chain.urdf.folder, name)):
            raise shape.fault(
                f"names {name!r:.200}, which was not found. Keep the URDF in its package, or add "
                "the folder that holds that package to the variable ROS_PACKAGE_PATH"
            )
        if path.stat().st_size > _MOST_BYTES:
            raise shape.fault(
                f"names {path.name}, which is over the limit of {_MOST_BYTES:,} bytes"
            )
        try:
            scene: Any = trimesh.load_scene(path, skip_materials=True, ignore_broken=True)
            # Of the usual formats, only COLLADA states a unit.
            scene = scene.convert_units("meters") if path.suffix.lower() == ".dae" else scene
            triangles = np.asarray(scene.to_mesh().triangles, dtype=float)
        except Exception as error:  # Each format's reader has errors of its own.
            raise shape.fault(
                f"names {path.name}, which cannot be read: {str(error)[:200]}"
            ) from error
        if not (len(triangles) and np.isfinite(triangles).all()):
            raise shape.fault(f"names {path.name}, in which no sound triangles were found")
        self.files.append(path)
        return np.asarray(triangles * shape.numbers("scale", 3, 1))

    def _on_body(self, link: str, triangles: Array) -> Array:
        """From the link's frame to its body's. A finger counts as the hull of its whole travel."""
        chain = self._chain
        body, frame = chain.mounts[link]
        rigid = [j for j in chain.urdf.path_to(link) if chain.mounts[j.parent][0] == body]
        if not (chain.carries(link) and any(map(chain.is_loose, rigid))):
            return _moved(triangles, frame)
        for joint in reversed(rigid):
            if chain.is_loose(joint):
                corners = np.unique(_hull([triangles]).reshape(-1, 3), axis=0)
                triangles = _hull([_moved(corners, move) for move in _sweep(chain, joint)])
            triangles = _moved(triangles, joint.tag.placement())
        return triangles


def _sweep(chain: Chain, joint: Joint) -> list[Array]:
    """Transforms, of which the hull holds a point wherever the joint moves it."""
    leader, ratio, offset = chain.coupling(joint)
    led = ratio * finite(stated_range(chain.urdf.joints[leader])) + offset
    ends = [*led, *filter(math.isfinite, stated_range(joint))]
    lower, upper, count = min(ends), max(ends), 1
    if joint.kind != "prismatic":
        upper = min(upper, lower + 2 * math.pi)
        count = math.ceil((upper - lower) / _ARC) or 1
    places = np.linspace(lower, upper, 2 * count + 1)
    moves = [ca.evalf(displacement(joint, at)).full() for at in places]
    if joint.kind != "prismatic":
        # An arc lies between its chord and the point where the tangents at its ends meet.
        along = np.outer(axis_of(joint), axis_of(joint))
        outwards = along + (np.eye(3) - along) / math.cos(places[1] - places[0])
        for move in moves[1::2]:
            move[:3, :3] = move[:3, :3] @ outwards
    return moves


def _primitive(shape: Tag) -> Array:
    """The faces of a polyhedron that holds it."""
    kind = shape.element.tag
    if kind not in ("box", "cylinder", "sphere", "capsule"):
        raise shape.fault("is no shape that is known. Use a box, cylinder, sphere, capsule or mesh")
    if kind == "box":
        corners = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
        return _hull([corners * shape.numbers("size", 3)])
    radius = shape.number("radius")
    if kind == "cylinder":
        turns = np.linspace(0, 2 * math.pi, _SIDES, endpoint=False)
        end = np.column_stack([np.cos(turns), np.sin(turns), 0 * turns]) / math.cos(
            math.pi / _SIDES
        )
    else:
        ball = trimesh.creation.icosphere(2)
        end = ball.vertices / np.sum(ball.face_normals * ball.triangles_center, axis=1).min()
    half = np.array([0, 0, 0 if kind == "sphere" else shape.number("length") / 2])
    return _hull([radius * end - half, radius * end + half])


def _hull(parts: list[Array]) -> Array:
    points = np.concatenate([part.reshape(-1, 3) for part in parts])
    if not np.ptp(points, axis=0).any():
        return points[None, :3]
    # Joggling lets Qhull take flat shapes too. The faces keep the points as they were given.
    return np.asarray(points[ConvexHull(points, qhull_options="QJ").simplices])


def _moved(points: Array, frame: Array) -> Array:
    return np.asarray(points @ frame[:3, :3].T + frame[:3, 3])


def _find_mesh(folder: Path, name: str) -> Path | None:
    """A package is looked for around the URDF, and then where ROS installs them."""
    scheme, is_url, rest = name.partition("://")
    if scheme.lower() == "file":
        return find_file(folder, url2pathname(urlsplit(name).path)) or find_file(folder, rest)
    if not is_url:
        return next(filter(None, (find_file(at, name) for at in (folder, folder.parent))), None)
    near = [folder, *folder.parents]
    installed = [
        Path(entry, below)
        for variable, below in (("ROS_PACKAGE_PATH", ""), ("AMENT_PREFIX_PATH", "share"))
        for entry in filter(None, os.environ.get(variable, "").split(os.pathsep))
    ]
    tried = [(at, rest) for at in near + installed + [each.parent for each in installed]]
    # A package's folder often has another name than the package.
    tried += [(at, rest.partition("/")[2]) for at in near[:3]]
    return next(filter(None, (find_file(at, unquote(path)) for at, path in tried)), None)
