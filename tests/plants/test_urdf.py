"""What a URDF says is honoured or named, in every form that people have it in."""

import itertools

import mujoco
import numpy as np
import pytest
from reference import drive

import plantguard as pg
from plantguard.model.plant import plant_model

WEIGHT = """<inertial><origin xyz="0.1 0.02 0" rpy="0.3 0.2 0.1"/><mass value="1.5"/>
  <inertia ixx="0.02" iyy="0.03" izz="0.04" ixy="0.001" ixz="0" iyz="0.002"/></inertial>"""
LIMIT = '<limit lower="-1.4" upper="1.4" effort="60" velocity="2"/>'


def joint(name, kind, parent, child, inside=""):
    ends = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}{inside}</joint>'


def crane(limit=LIMIT, weight=WEIGHT, more="", kind="revolute", jib='<origin xyz="0.5 0 0"/>'):
    """A jib of 0.5 m that is hinged 0.4 m above the floor. A positive angle lowers it."""
    hinge = f'<origin xyz="0 0 0.4"/><axis xyz="0 1 0"/>{limit}'
    return f"""<robot name="crane"><link name="mast"/><link name="jib">{weight}</link>
      <link name="hook"/>{joint("luff", kind, "mast", "jib", hinge)}
      {joint("end", "fixed", "jib", "hook", jib)}{more}</robot>"""


def lowest_angle(plant):
    """Where a command to go down is stopped."""
    guard = pg.SafetyFilter(plant)
    path, decisions = drive(guard, plant.equilibrium[0], lambda k, x: [2], 120, plant.step)
    assert all(decision.certified for decision in decisions)
    return path[:, 0].max()


@pytest.mark.slow
def test_a_lift_with_a_slide_needs_the_forces_that_mujoco_finds():
    travel = '<limit lower="0" upper="0.5" effort="200" velocity="1"/>'
    parts = [
        joint("lift", "prismatic", "a", "b", f'<axis xyz="0 0 1"/>{travel}'),
        joint("turn", "revolute", "b", "c", f'<origin rpy="0.4 0 0.2"/><axis xyz="0 3 4"/>{LIMIT}'),
        joint("slide", "prismatic", "c", "d", f'<origin xyz="0.2 0 0.1"/>{travel}'),
        *(f'<link name="{name}">{WEIGHT}</link>' for name in "abcd"),
    ]
    text, rng = f'<robot name="lift">{"".join(parts)}</robot>', np.random.default_rng(0)
    model = mujoco.MjModel.from_xml_string(text)
    model.opt.gravity[2], data = -9.80665, mujoco.MjData(model)
    ode = plant_model(pg.plants.arm(text, "d", "torque", floor=None)).ode
    for x, u in zip(rng.uniform(0.1, 0.4, (5, 6)), rng.uniform(-9, 9, (5, 3)), strict=True):
        data.qpos[:], data.qvel[:], data.qfrc_applied[:] = x[:3], x[3:], u
        mujoco.mj_forward(model, data)
        assert ode(x, u, []).full().ravel()[3:] == pytest.approx(data.qacc, rel=1e-5)
    guard = pg.SafetyFilter(lift := pg.plants.arm(text, "d", floor=None))
    path, _ = drive(guard, lift.equilibrium[0], lambda k, x: [9, 0, 0], 100, lift.step)
    assert 0.49 < path[:, 0].max() <= 0.5 + 1e-12


@pytest.mark.parametrize("carrier", ["hook", "jib"])
@pytest.mark.parametrize("kind", ["fixed", "prismatic"])
@pytest.mark.quick_cases(2)
def test_a_tool_stays_above_the_floor_wherever_it_is_mounted(carrier, kind, caplog):
    at = f'<origin xyz="{0.3 if carrier == "hook" else 0.8} 0 0"/>{LIMIT}'
    text = crane(more='<link name="tool"/>' + joint("mount", kind, carrier, "tool", at))
    height = 0.4 - 0.8 * np.sin(lowest_angle(pg.plants.arm(text, "hook", "velocity")))
    if (carrier, kind) == ("jib", "prismatic"):
        assert "the motion of mount, which is not commanded" in caplog.text
    else:
        assert height == pytest.approx(0.05 * np.sqrt(2), abs=1e-3)


@pytest.mark.slow
def test_a_quaternion_turns_as_the_same_angles_do():
    tool = '<link name="tool"/>' + joint(
        "mount", "fixed", "hook", "tool", '<origin xyz="0.1 0 0"/>'
    )
    found = [
        lowest_angle(pg.plants.arm(crane(more=tool, jib=origin), "tool", "velocity"))
        for origin in (
            '<origin xyz="0.5 0 0" rpy="0 1.5707963 0"/>',
            '<origin xyz="0.5 0 0" quat_xyzw="0 1 0 1"/>',
        )
    ]
    assert found[1] == pytest.approx(found[0])
    assert 0.4 - 0.5 * np.sin(found[1]) - 0.1 * np.cos(found[1]) == pytest.approx(0.0707, abs=1e-3)


def test_a_mimic_joint_moves_with_its_leader_and_limits_it():
    follows = '<axis xyz="0 1 0"/><mimic joint="luff" multiplier="-2" offset="0.2"/>'
    wrist = joint("wrist", "revolute", "hook", "tool", follows + LIMIT)
    text = crane(more=f'<link name="tool">{WEIGHT}</link>{wrist}')
    for tip in ("tool", "hook"):
        plant = pg.plants.arm(text, tip, "torque", floor=None, home=[0])
        assert np.array(plant.state_bounds) == pytest.approx(np.array([[-0.6, -1], [0.8, 1]]))
        own, carried = 0.1 + 0.5 + 0.1 * np.cos(0.2), -2 * 0.1 * np.cos(0.2)
        assert plant.equilibrium[1] == pytest.approx([-1.5 * 9.80665 * (own + carried)])


def test_soft_limits_narrow_the_hard_ones():
    def bounds(soft):
        text = crane(f"{LIMIT}<safety_controller {soft} k_velocity='5'/>")
        return np.ravel(pg.plants.arm(text, "hook", "velocity", floor=None).state_bounds).tolist()

    assert bounds('soft_lower_limit="-1" soft_upper_limit="2"') == [-1, 1.4]
    assert bounds('soft_upper_limit="0.5"') == [-1.4, 0.5]
    assert bounds('soft_lower_limit="0" soft_upper_limit="0"') == bounds("") == [-1.4, 1.4]


@pytest.mark.parametrize("command", ["velocity", "acceleration", "torque"])
@pytest.mark.parametrize("key", ["acceleration", "deceleration", "drake:acceleration"])
@pytest.mark.quick_cases(1)
def test_a_limit_on_acceleration_holds_under_every_command(command, key):
    plant = pg.plants.arm(crane(LIMIT.replace("/>", f' {key}="3"/>')), "hook", command, floor=None)
    guard, (_, most) = pg.SafetyFilter(plant), plant.input_bounds
    swing = lambda k, x: most * (-1) ** (k // 40)  # noqa: E731
    path, decisions = drive(guard, plant.equilibrium[0], swing, 120, plant.step)
    speeds = [d.u[0] for d in decisions] if command == "velocity" else path[:, 1]
    assert all(decision.certified for decision in decisions)
    # It holds at the samples. Under a torque, gravity changes it a little between those.
    slack = 0.02 if command == "torque" else 1e-4
    assert np.abs(np.diff(speeds)).max() / plant.dt == pytest.approx(3, rel=slack)


@pytest.mark.slow
def test_a_limit_on_jerk_holds():
    plant = pg.plants.arm(crane(LIMIT.replace("/>", ' jerk="100"/>')), "hook", floor=None)
    _, decisions = drive(pg.SafetyFilter(plant), [0, 0], lambda k, x: [9], 60, plant.step)
    assert np.abs(np.diff([d.u[0] for d in decisions])).max() == pytest.approx(2)


BALL = '<collision><geometry><sphere radius="0.1"/></geometry></collision>'
CONTROL = """<ros2_control><joint name="luff"><command_interface name="velocity">
  <param name="max">1</param></command_interface></joint></ros2_control>"""


@pytest.mark.parametrize(
    ("text", "command", "message"),
    [
        (crane(weight=""), "acceleration", "torque limit of luff, which moves no link with an <in"),
        (crane(weight='<inertial><mass value="2"/></inertial>'), "acceleration", "inertia of jib"),
        (crane(), "velocity", "torque limit of luff, which needs command='acceleration'"),
        (crane(LIMIT.replace("/>", ' jerk="9"/>')), "torque", "jerk limit of luff"),
        (crane(LIMIT + '<dynamics damping="0.5"/>'), "torque", "friction and damping of luff"),
        (crane(kind="continuous"), "acceleration", "range of luff, as its type is 'continuous'"),
        (crane(weight=WEIGHT + BALL), "acceleration", "spheres='collision' would cover"),
        (crane(more=CONTROL), "acceleration", "min and max of luff in <ros2_control>"),
        (crane(LIMIT.replace("effort", "efort")), "acceleration", "'efort' in the <limit> of luff"),
        (crane(weight=WEIGHT.replace("inertial", "intertial")), "velocity", "'intertial' in the"),
        (crane(weight="<inertial><mass>2</mass></inertial>"), "acceleration", "'2' in the <mass>"),
        (
            crane(more='<link name="t"/>' + joint("free", "planar", "hook", "t")),
            *("acceleration", "the type 'planar' of free"),
        ),
        (crane(jib='<orign xyz="1 0 0"/>'), "acceleration", "'orign' in the <joint> of end"),
    ],
    ids=itertools.count(),
)
def test_what_is_not_enforced_is_named(text, command, message, caplog):
    pg.plants.arm(text, "hook", command)
    assert message in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        crane(more='<!-- <xacro:lamp parent="hook"/> -- off -->'),
        crane().replace("<robot", '<robot version="1.2" xmlns="http://www.ros.org"'),
        '\n<!-- Made by hand. -->\n<?xml version="1.0"?>' + crane(),
        crane(jib='<origin xyz="0.5, 0, 0"/>') + "\0",
        crane(more='<link name="f"/>' + joint("j", "revolute", "mast", "f", '<mimic joint="x"/>')),
        crane(more="<gazebo><sensor:camera/></gazebo><transmission/><material/>"),
        crane(weight=WEIGHT + "<visual><geometry><mesh/></geometry></visual>"),
        crane(more='<link name="fan"/>' + joint("spin", "floating", "mast", "fan")),
        crane(LIMIT.replace("limit", "Limit").replace("upper", "UPPER"), kind="Revolute"),
    ],
    ids=itertools.count(),
)
def test_a_file_as_people_write_it_gives_the_same_arm_and_no_warning(text, caplog):
    plant = pg.plants.arm(text, "hook", "torque", home=[0])
    assert np.ravel(plant.state_bounds).tolist() == [-1.4, -2, 1.4, 2]
    assert plant.equilibrium[1] == pytest.approx([-1.5 * 9.80665 * 0.1])
    assert not caplog.records


def test_a_command_needs_only_its_own_tags():
    text = crane('<limit velocity="2"/>', "<inertial><mass/></inertial>", kind="continuous")
    assert pg.plants.arm(text, "hook", "velocity").input_bounds[1] == [2]
    with pytest.raises(pg.ModelError, match=r"max_torque is needed.*luff"):
        pg.plants.arm(text, "hook", "torque")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (crane().replace('parent link="jib"', 'parent link="hook"'), "its own parent.*end"),
        (crane(more=joint("back", "fixed", "hook", "mast")), "its own parent or ancestor"),
        (crane(more=joint("twice", "fixed", "mast", "hook")), "child of both end and twice"),
        (crane(more='<link name="jib"/>'), "two links are named jib"),
        (crane(more='<link name="stray"/>'), "no joint's child, got mast, stray"),
        (crane(more=joint("lost", "fixed", "hook", "x")), "<child> of lost must name one of"),
        (crane(LIMIT + '<mimic joint="luff"/>'), "<mimic> of luff must name another joint"),
        (crane(LIMIT + LIMIT.replace("1.4", "1")), "luff has more than one <limit>"),
        (crane(LIMIT.replace('"1.4"', '"1,4"')), "<limit> of luff needs a number as its upper"),
        (crane(LIMIT.replace('"1.4"', '"${pi}"')), "macros"),
        (crane('<limit effort="1" velocity="1"/>'), "luff needs a <limit>.*'continuous'"),
        (crane(jib='<origin xyz="0.5 nan 0"/>'), "<origin> of end needs 3 numbers"),
        (crane(jib='<origin rpy="0 0 0" quat_xyzw="0 0 0 1"/>'), "both rpy and quat_xyzw"),
        (crane(weight=WEIGHT + WEIGHT.replace("1.5", "9")), "jib has more than one <inertial>"),
        (crane(weight=""), "luff moves no link with an <inertial>"),
        (crane(weight=WEIGHT.replace("1.5", "-1.5")), "<inertial> of jib has a mass.*below zero"),
        ('<!DOCTYPE robot [<!ENTITY a "b">]>' + crane(), "macros"),
    ],
    ids=itertools.count(),
)
def test_a_fault_in_the_file_is_refused_by_name(text, message):
    with pytest.raises(pg.ModelError, match=message):
        pg.plants.arm(text, "hook", "torque")
