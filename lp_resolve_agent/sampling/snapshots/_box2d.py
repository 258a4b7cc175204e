"""The exact state of LunarLander's Box2D world.

Positions and velocities are not enough. The solver starts from the last step's impulses, takes
contacts in the order in which they were made, and ends a landing by a timer of rest; the Python
bindings give no access to any of these. So the numeric members of the bodies, joints and contacts
are copied as bytes. No pointer is ever copied, which lets a state move between worlds and
processes, and any build of Box2D whose layout is not the one below is refused.
"""

from __future__ import annotations

import ctypes
import math
import struct
import weakref
from typing import Any, NamedTuple


class _Span(NamedTuple):
    """Some members of a C++ object, in bytes from the object's start."""

    offset: int
    size: int


_VERSION = "2.3.10"
_MOTION = _Span(4, 84)  # b2Body, from m_flags to m_torque
_MASS_AND_REST = _Span(144, 32)  # b2Body, from m_mass to m_sleepTime
_JOINT = _Span(144, 144)  # b2RevoluteJoint, from m_impulse to m_limitState
_CONTACT_FLAGS = _Span(8, 4)
_CONTACT = _Span(120, 84)  # b2Contact, from m_manifold to m_tangentSpeed
_EDGE = _Span(16, 16)  # b2EdgeShape's two vertices
_BOUNDS = _Span(0, 16)  # b2AABB
_PROXY_ID = 28  # in b2FixtureProxy, which begins with the fixture's b2AABB
_INVERSE_INERTIA = 156  # in b2Body

_BODIES = 4  # the moon, the lander and its two legs
_JOINTS = 2

#: The environment's attributes that the state stands for, or that only serve drawing.
COVERED = ("world", "moon", "lander", "legs", "drawlist", "particles", "sky_polys")


class _World(NamedTuple):
    """A snapshot of the world."""

    terrain: list[bytes]
    parts: list[bytes]
    contacts: list[tuple[int, int, list[bytes]]]  # edge, fixture, members; oldest first
    grounded: list[bool]


def _views(item: Any, *spans: _Span) -> list[Any]:
    """Windows on some members of a Box2D object, whose ``raw`` bytes can be read and set."""
    address = int(item.this)
    return [(ctypes.c_char * size).from_address(address + offset) for offset, size in spans]


def _write(views: list[Any], values: list[bytes]) -> None:
    for view, value in zip(views, values, strict=True):
        view.raw = value


def _float_at(item: Any, offset: int) -> float:
    return ctypes.c_float.from_address(int(item.this) + offset).value


def _check_parts(env: Any, looks_usual: bool) -> None:
    """Raise unless the world ``looks_usual`` and has just LunarLander's bodies and joints."""
    world = env.world
    bodies = _BODIES + len(env.particles)
    if not (looks_usual and world.bodyCount == bodies and world.jointCount == _JOINTS):
        raise RuntimeError("its world has other bodies or joints than LunarLander's")


def _check_layout(env: Any) -> None:
    """Raise unless the numbers that the bindings do show lie in memory where they are expected."""
    import Box2D

    if Box2D.__version__ != _VERSION or struct.calcsize("P") != 8:
        raise RuntimeError(f"its states can be held with a 64-bit Box2D {_VERSION} only")
    _check_parts(
        env,
        all(isinstance(leg.joint, Box2D.b2RevoluteJoint) for leg in env.legs)
        and all(isinstance(edge.shape, Box2D.b2EdgeShape) for edge in env.moon.fixtures),
    )
    body = env.lander
    joint = env.legs[0].joint
    edge = env.moon.fixtures[0].shape
    motor_mass = 1 / (_float_at(body, _INVERSE_INERTIA) + _float_at(env.legs[0], _INVERSE_INERTIA))
    landmarks = (  # an object, an offset, and the number that must be there
        (body, 56, body.angle),
        (body, 72, body.angularVelocity),
        (body, 168, body.gravityScale),
        (joint, 156, joint.GetMotorTorque(1)),
        (joint, 280, motor_mass),
        (edge, 28, edge.vertex2[1]),
    )
    for item, offset, expected in landmarks:
        if not math.isclose(_float_at(item, offset), expected, rel_tol=1e-5):
            raise RuntimeError("this build of Box2D lays out its bodies in an unknown way")


class _Rig:
    """Where the numbers of one episode's world lie in memory.

    Box2D calls a body's shapes its fixtures. They are numbered here, the moon's edges first.
    """

    def __init__(self, env: Any) -> None:
        _check_layout(env)
        self.lander = env.lander
        bodies = [env.moon, env.lander, *env.legs]
        fixtures = [fixture for body in bodies for fixture in body.fixtures]
        self.numbers = {int(fixture.this): at for at, fixture in enumerate(fixtures)}
        self.proxies = [
            ctypes.c_int32.from_address(int(fixture.GetAABB(0).this) + _PROXY_ID).value
            for fixture in fixtures
        ]
        self.terrain = []
        for edge in env.moon.fixtures:
            self.terrain += _views(edge.shape, _EDGE)
        self.parts = []
        for body in bodies:
            self.parts += _views(body, _MOTION, _MASS_AND_REST)
        for leg in env.legs:
            self.parts += _views(leg.joint, _JOINT)

    def bounds(self, manager: Any, fixture: int) -> Any:
        """A view of a fixture's padded bounds. They move in memory as the world's index grows."""
        return _views(manager.broadPhase.GetFatAABB(self.proxies[fixture]), _BOUNDS)[0]

    def changing(self, manager: Any) -> list[Any]:
        """Views of the parts, and of the bounds that decide when the next contact is made."""
        moving = range(len(self.terrain), len(self.proxies))
        return self.parts + [self.bounds(manager, fixture) for fixture in moving]

    def touch(self, manager: Any, edge: int, fixture: int) -> Any:
        """Have Box2D make one contact, by shrinking a fixture's bounds to a point on one edge's."""
        west, bottom, east, top = struct.unpack("4f", self.bounds(manager, edge).raw)
        is_floor = self.proxies[edge] == 0  # the first edge made, which runs under all the others
        middle = (west + east) / 2
        height = bottom if is_floor else top
        self.bounds(manager, fixture).raw = struct.pack("4f", middle, height, middle, height)
        count = manager.contactCount
        manager.broadPhase.TouchProxy(self.proxies[fixture])
        manager.FindNewContacts()
        if manager.contactCount != count + 1:
            raise RuntimeError("a contact of the held state cannot be made in this world")
        return manager.contactList


_rigs: weakref.WeakKeyDictionary[Any, _Rig] = weakref.WeakKeyDictionary()


def _rig(env: Any) -> _Rig:
    """The rig of the environment's present episode."""
    rig = _rigs.get(env)
    if rig is None or rig.lander is not env.lander:
        rig = _Rig(env)
        _rigs[env] = rig
    # A part that was destroyed since must not be written to.
    _check_parts(env, env.world.proxyCount == len(rig.proxies) + len(env.particles))
    return rig


def _contact_views(contact: Any) -> list[Any]:
    return _views(contact, _CONTACT_FLAGS, _CONTACT)


def get_world(env: Any) -> Any:
    """The state of a LunarLander's world. Exhaust particles are decoration, and are left out."""
    rig = _rig(env)
    manager = env.world.contactManager
    contacts = []
    contact = manager.contactList
    while contact is not None:
        edge = rig.numbers.get(int(contact.fixtureA.this))
        fixture = rig.numbers.get(int(contact.fixtureB.this))
        if edge is not None and fixture is not None:
            contacts.append((edge, fixture, [view.raw for view in _contact_views(contact)]))
        contact = contact.next
    return _World(
        [view.raw for view in rig.terrain],
        [view.raw for view in rig.changing(manager)],
        contacts[::-1],
        [leg.ground_contact for leg in env.legs],
    )


def set_world(env: Any, world: _World) -> None:
    """Put a LunarLander's world in a state that ``get_world`` gave, of any episode."""
    env._clean_particles(True)
    rig = _rig(env)
    manager = env.world.contactManager
    if world.terrain != [view.raw for view in rig.terrain]:
        _write(rig.terrain, world.terrain)
        for position in ((0, -1e3), (0, 0)):  # there and back, to have the edges indexed anew
            env.moon.transform = (position, 0)
        manager.FindNewContacts()
    while (contact := manager.contactList) is not None:
        manager.Destroy(contact)
    for edge, fixture, values in world.contacts:
        contact = rig.touch(manager, edge, fixture)
        _write(_contact_views(contact), values)
    _write(rig.changing(manager), world.parts)
    for leg, grounded in zip(env.legs, world.grounded, strict=True):
        leg.ground_contact = grounded
