"""Every URDF of two public collections, from its root to its farthest link, against pinocchio."""

import re
from collections import Counter
from importlib import metadata

import numpy as np
import pytest

import plantguard as pg
from plantguard.model.plant import plant_model
from plantguard.plants._arm.chain import Chain
from plantguard.plants._arm.urdf import Urdf

pytestmark = pytest.mark.long


def published(package):
    paths = [file.locate() for file in metadata.files(package) if file.suffix == ".urdf"]
    return [
        path for path in paths if re.search(rb"revolute|prismatic|continuous", path.read_bytes())
    ]


def farthest(urdf):
    def depth(link):
        path = urdf.path_to(link)
        return sum(joint.kind != "fixed" for joint in path), len(path)

    return max(urdf.links, key=depth)


def compare(path, chain, plant, command):
    """False if pinocchio cannot read the file."""
    import pinocchio as pin

    try:
        model = pin.buildModelFromUrdf(str(path))
    except ValueError:
        return False
    model.gravity.linear, data = np.array([0, 0, -9.80665]), model.createData()
    n, rng, own = len(chain.joints), np.random.default_rng(0), plant_model(plant)
    q, v, a = rng.uniform(-1, 1, (3, n))
    # The positions of all its joints are `spread @ q + offsets`.
    spread, offsets = np.zeros((model.nv, n)), np.zeros(model.nv)
    for name, joint in zip(model.names[1:], model.joints[1:], strict=True):
        leader, ratio, offsets[joint.idx_v] = chain.coupling(chain.urdf.joints[name])
        spread[joint.idx_v] = ratio * (np.array(chain.joints) == leader)
    whole = pin.integrate(model, pin.neutral(model), spread @ q + offsets)
    pin.framesForwardKinematics(model, data, whole)
    for link in chain.links[1:]:
        wanted = data.oMf[model.getFrameId(link, pin.BODY)].homogeneous[:3]
        found = chain.evaluated(chain.pose(link).T, q[None])
        assert found.ravel() == pytest.approx(wanted.ravel(), abs=1e-7), (path, link)
    torques = spread.T @ pin.rnea(model, data, whole, spread @ v, spread @ a)
    if command == "acceleration" and own.input_labels:
        spare = own.input_constraints(np.append(q, v), a, []).full().ravel()
        at = [
            chain.joints.index(label.removeprefix("the torque on ")) for label in own.input_labels
        ]
        most = model.effortLimit[[model.joints[model.getJointId(j)].idx_v for j in chain.joints]]
        assert spare == pytest.approx((most - np.abs(torques))[at], rel=1e-6, abs=1e-6), path
    if command == "torque":
        found = own.ode(np.append(q, v), torques, []).full().ravel()[n:]
        again = spread.T @ pin.rnea(model, data, whole, spread @ v, spread @ found)
        assert again == pytest.approx(torques, rel=1e-6, abs=1e-6), path
    return True


@pytest.mark.parametrize("package", ["example-robot-data", "pybullet"])
@pytest.mark.parametrize("command", ["velocity", "acceleration", "torque"])
def test_each_builds_or_is_refused_by_name(package, command):
    counts = Counter()
    for path in published(package):
        urdf = Urdf(path)
        try:
            plant = pg.plants.arm(path, tip := farthest(urdf), command, floor=None)
        except pg.ModelError as error:
            print(path.name, reason := str(error))
            assert any(name in reason for name in [*urdf.links, *urdf.joints]), path
            counts["refused"] += 1
        else:
            counts["agree" if compare(path, Chain(urdf, tip), plant, command) else "built"] += 1
    print(package, command, dict(counts))
    assert counts["agree"] >= 15
