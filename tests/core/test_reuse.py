"""One step into a certificate's entry set: what the kernel takes, and what it gains."""

import copy
import ctypes

import numpy as np
import pytest
from reference_errors import drive_uncertain, random_corners
from reference_plants import cart, cart_step

import plantguard as pg
from plantguard.filter import runtime_of
from plantguard.trusted.binding.library import pointer_to

PUSH, NOISE = 0.01, 0.02


def lag(budget=None, **errors):
    """Its limit is 1, unless the parameter lowers it."""
    plant = pg.Plant(
        *(
            lambda x, u: [0.5 * x[0] + u[0]],
            1,
            (-1, 1),
            (-0.6, 0.6),
            lambda x, p: [p["top"] - x[0]],
        ),
        parameters={"top": 1.0},
        parameter_bounds={"top": (0.5, 1.0)},
    )
    return pg.SafetyFilter(
        plant, 3, uncertainty=pg.Uncertainty(PUSH, NOISE, **errors), budget=budget
    )


def supervisor_of(guard):
    return ctypes.c_void_p(runtime_of(guard).core.addresses[0])


def shelve(probes, guard, width, pending=1.0, top=1.0, rounds=10**6, last=None):
    """Begins the proof of a box with this half-width, and returns its slot."""
    state, entry = np.array([0, top]), np.array([width, 1e-9, pending])
    last = runtime_of(guard).design.problem.delay + 1 if last is None else last
    arrays = map(pointer_to, (state, entry))
    return probes.probe_shelve(supervisor_of(guard), *arrays, ctypes.c_double(0.5), last, rounds)


def approach(probes, guard, x, u, width=None, pending=1.0, top=1.0, slot=-1):
    """Whether the kernel lets `u` lead to a new box of this half-width, or else to a slot's."""
    core, sent = runtime_of(guard).core, np.array([u], float)
    core.x[:], core.u[:] = x, u
    slot = slot if width is None else shelve(probes, guard, width, pending, top)
    addresses = map(ctypes.c_void_p, core.addresses[:2])
    status = probes.probe_approach(*addresses, pointer_to(sent), slot)
    assert status != 0 or sent[0] == u
    return status == 0


@pytest.mark.parametrize(
    ("x", "u", "width", "more", "is_taken"),
    [
        (0.2, 0.17, 0.3, {}, True),
        (0.2, 0.185, 0.3, {}, False),
        (-0.2, -0.185, 0.3, {}, False),
        (0.97, -0.5, 0.3, {}, True),
        (0.99, -0.5, 0.3, {}, False),
        (0.9, -0.61, 0.3, {}, False),
        (0, np.nan, 0.3, {}, False),
        (0, 0, 1.01, {}, False),
        (0, 0, np.nan, {}, False),
        (0, 0, 0.3, {"top": 1 - 1e-10}, False),
    ],
)
def test_all_that_a_step_can_lead_to_must_be_in_a_box_that_is_proved(
    x, u, width, more, is_taken, probes
):
    assert approach(probes, lag(), x, u, width, **more) == is_taken


@pytest.mark.parametrize("errors", [{"dropouts": 1}, {"delay": (0, 1)}])
def test_no_approach_is_taken_where_an_entry_set_does_not_say_enough(errors, probes):
    assert not approach(probes, lag(**errors), 0, 0, 0.3)


@pytest.mark.parametrize(
    ("u", "pending", "is_taken"), [(0.1, 0.11, True), (0.1, 0.09, False), (0.1, 0.61, False)]
)
def test_the_inputs_on_their_way_must_be_in_the_box_and_be_safe_too(u, pending, is_taken, probes):
    guard = lag(delay=2)
    assert approach(probes, guard, 0, u, 0.3, pending) == is_taken
    if is_taken:
        assert approach(probes, guard, 0, -0.1)
        assert not approach(probes, guard, 0, 0.12)


def test_a_stored_certificate_serves_again_until_a_reset_or_a_new_limit(probes):
    guard = lag()
    assert not approach(probes, guard, 0, 0)
    assert approach(probes, guard, 0, 0.4, 0.8)
    assert approach(probes, guard, 0.4, 0.5)
    assert not approach(probes, guard, 0.7, 0.5)
    assert approach(probes, guard, 0.35, 0.1)
    assert guard.filter([0.275], None).certified
    guard.set_parameters(top=0.6)  # The rest of the certificate holds, but its box does not.
    assert guard.filter([0.14], None).certified
    assert not approach(probes, guard, 0.07, 0.6)
    guard.set_parameters(top=1.0)
    assert approach(probes, guard, 0.04, 0.1, 0.8)
    guard.reset()
    assert not approach(probes, guard, 0, 0)


@pytest.mark.parametrize("delay", [0, 2])
def test_most_calls_of_a_task_need_no_proof_and_an_attack_after_it_fails(delay, probes):
    push, noise = np.array([0, 2e-3]), np.array([1e-3, 2e-3])
    guard = pg.SafetyFilter(cart(), uncertainty=pg.Uncertainty(push, noise, delay))
    signs, reached = random_corners(0, 2), []

    def command(k, x):
        reached.append(probes.probe_rounds_proved(supervisor_of(guard)))
        return [6 * (0.5 * np.sin(k / 50) - x[0]) - 4 * x[1] if k < 300 else 3.0]

    path, decisions = drive_uncertain(
        *(guard, np.zeros(2), command, 450, cart_step),
        rest=np.zeros(1),
        delay=delay,
        disturb=lambda x, u: push * signs(),
        sense=lambda x: noise * signs(),
    )
    assert {each.status for each in decisions[:300]} == {"passed"}
    assert {each.proof for each in decisions} == {"forever"}
    assert np.mean(np.array(reached[:300]) == 0) > 0.7
    assert 0.97 < path[:, 0].max() <= 1


def test_two_certificates_are_kept_and_one_that_fails_takes_the_place_of_only_one(probes):
    guard = lag()
    narrow, wide = shelve(probes, guard, 0.1), shelve(probes, guard, 0.5)
    assert [approach(probes, guard, 0, 0.3, slot=s) for s in (narrow, wide)] == [False, True]
    assert approach(probes, guard, 0.3, -0.15, slot=narrow)
    assert {shelve(probes, guard, 1.5) for _ in range(3)} == {narrow}
    taken = [approach(probes, guard, 0, 0.01, slot=s) for s in (narrow, wide, 2, 99)]
    assert taken == [False, True, False, False]
    guard.reset()
    assert not approach(probes, guard, 0, 0.01, slot=wide)


@pytest.mark.parametrize("last", [-1, 0, 10**6])
def test_a_certificate_that_does_not_fit_is_not_shelved(last, probes):
    guard = lag()
    assert not approach(probes, guard, 0, 0.01, slot=shelve(probes, guard, 0.3, last=last))


@pytest.mark.parametrize("rounds", [1, 2, 5])
@pytest.mark.parametrize(("width", "holds"), [(0.5, True), (1.5, False)])
def test_a_proof_that_pauses_ends_as_one_that_does_not_in_a_copy_too(rounds, width, holds, probes):
    probes.probe_shelved_bounds.restype = ctypes.POINTER(ctypes.c_double)
    whole, guard, pauses = lag(0.5), lag(0.5), 0
    slot = shelve(probes, whole, width, last=5)
    assert shelve(probes, guard, width, last=5, rounds=rounds) == slot
    while pauses < 50:
        assert not approach(probes, guard, 0, 0.01, slot=slot)
        guard, pauses = copy.deepcopy(guard), pauses + 1
        if probes.probe_prove_further(supervisor_of(guard), rounds):
            break
    assert approach(probes, guard, 0, 0.01, slot=slot) == holds == (pauses < 50)
    first, second = (probes.probe_shelved_bounds(supervisor_of(g), slot) for g in (whole, guard))
    assert first[:12] == second[:12]
    assert first[1] == pytest.approx(width * holds)


def test_any_other_proof_ends_a_pause_and_so_does_a_filter_that_keeps_none(probes):
    guard = lag(0.5)
    slot = shelve(probes, guard, 0.5, last=5, rounds=2)
    core = runtime_of(guard).core
    assert not core.verify(np.zeros(3), is_backup=False).kind
    assert not probes.probe_prove_further(supervisor_of(guard), 1000)
    assert not approach(probes, guard, 0, 0.01, slot=slot)
    guard = lag()
    shelve(probes, guard, 0.5, last=5, rounds=2)
    assert not probes.probe_prove_further(supervisor_of(guard), 1000)


@pytest.mark.parametrize(("sent", "is_taken"), [([[0.5], [0]], True), ([[0], [0.5]], False)])
def test_with_a_delay_the_step_is_that_of_the_input_which_is_due(sent, is_taken, probes):
    guard = lag(delay=1)
    guard.reset(inputs=sent)
    assert approach(probes, guard, 0, 0.01, 0.3, 0.1) == is_taken
