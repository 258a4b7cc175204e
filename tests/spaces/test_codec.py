import json

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, iterate

from lp_resolve_agent.errors import LimitError, LPResolveError
from lp_resolve_agent.spaces.codec import ObservationCodec
from lp_resolve_agent.spaces.description import build_space, describe_space
from lp_resolve_agent.spaces.function import FunctionCodec

FLOAT_MAX = np.finfo(np.float32).max
NESTED = spaces.Dict(
    goal=spaces.Dict(cell=spaces.Discrete(4, start=1), at=spaces.Box(-1, 1, (2,))),
    hand=spaces.Tuple([spaces.MultiBinary(2), spaces.Box(0, 9, (), np.int32)]),
)
BLACKJACK = spaces.Tuple([spaces.Discrete(32), spaces.Discrete(11), spaces.Discrete(2)])
SPACES = [
    spaces.Discrete(5, start=-2),
    spaces.Discrete(100, start=28, dtype=np.int8),
    spaces.Dict({("agent", 0): spaces.Discrete(2), ("agent", 1): spaces.Discrete(3)}),
    spaces.MultiDiscrete([3, 4], start=[1, -1]),
    spaces.MultiDiscrete([[2, 3], [4, 5]]),
    spaces.MultiBinary(3),
    spaces.MultiBinary((2, 2)),
    spaces.Box(-np.inf, np.inf, (2, 3), np.float64),
    spaces.Box(0, 255, (7, 7, 3), np.uint8),
    spaces.Box(0, 1, (2,), bool),
    spaces.Box(np.float32([-1, 2, -np.inf]), np.float32([1, 2, 0])),
    spaces.Box(-1, 1, ()),
    BLACKJACK,
    NESTED,
]


@pytest.mark.parametrize("space", SPACES, ids=str)
def test_members_and_batches_come_back_unchanged(space):
    codec = ObservationCodec(space)
    many = batch_space(space, 3)
    many.seed(0)
    batch = many.sample()
    members = list(iterate(many, batch))
    vectors, batched = codec.read(batch, "test")
    assert batched and vectors.dtype == np.float64
    np.testing.assert_equal(codec.decode_batch(vectors), batch)
    np.testing.assert_array_equal(codec.encode_each(members), vectors)
    np.testing.assert_array_equal(codec.read(members, "test")[0], vectors)
    assert ((codec.low <= vectors) & (vectors <= codec.high)).all()
    for member, vector in zip(members, vectors, strict=True):
        np.testing.assert_array_equal(codec.encode(member), vector)
        np.testing.assert_equal(codec.read(member, "test"), (vector[None], False))
        np.testing.assert_equal(codec.decode(vector), member)
        assert codec.decode(vector) in space


@pytest.mark.parametrize("space", [*SPACES, spaces.Sequence(spaces.Discrete(2))], ids=str)
def test_a_space_survives_strict_json(space):
    assert build_space(json.loads(json.dumps(describe_space(space), allow_nan=False))) == space


def test_a_discrete_coordinate_is_one_whole_number():
    codec = ObservationCodec(NESTED)
    member = {"goal": {"cell": 3, "at": [0.5, -0.5]}, "hand": ([1, 0], 7)}
    flat = dict(zip(codec.names, codec.encode(member), strict=True))
    assert flat["observation[goal][cell]"] == 3 and flat["observation[hand][1]"] == 7
    assert codec.dimension == 6 and codec.integer.sum() == 4


def test_the_largest_float_means_no_bound():
    codec = ObservationCodec(spaces.Box(np.float32([-FLOAT_MAX, 0]), np.float32([2, FLOAT_MAX])))
    assert codec.low.tolist() == [-np.inf, 0] and codec.high.tolist() == [2, np.inf]


def test_a_list_of_tuples_is_rows_and_a_tuple_of_arrays_is_columns():
    codec = ObservationCodec(BLACKJACK)
    table = [(14, 10, 0), (12, 3, 1), (20, 5, 0)]
    for batch in (table, np.array(table), tuple(np.array(table).T)):
        np.testing.assert_array_equal(codec.read(batch, "test")[0], table)
    assert codec.read([14, 10, 0], "test")[1] is False


def test_a_vector_does_not_share_memory_with_the_environment():
    state = np.zeros(2)
    vector = ObservationCodec(spaces.Box(-1, 1, (2,), np.float64)).encode(state)
    state += 1
    assert not vector.any()


@pytest.mark.parametrize(
    ("space", "value", "message"),
    [
        (spaces.Box(-1, 1, (2,)), (np.zeros(2), {}), r"\(observation, info\) pair"),
        (spaces.Discrete(4), (0, {"prob": 1}), r"\(observation, info\) pair"),
        (BLACKJACK, ((14, 10, 0), {}), r"\(observation, info\) pair"),
        (spaces.Dict(a=spaces.Discrete(2)), ({"a": 0}, {}), r"\(observation, info\) pair"),
        (spaces.Box(-1, 1, (2,)), [0, np.nan], "NaN"),
        (spaces.Box(-1, 1, (2,)), np.zeros(4), r"shape is \(4,\)"),
        (spaces.Box(-1, 1, (2,)), None, "real numbers"),
        (spaces.Discrete(4), "3", "real numbers"),
        (spaces.Discrete(4), 1.5, "whole numbers"),
        (NESTED, {"goal": {}}, "no key"),
    ],
)
def test_what_does_not_fit_is_explained(space, value, message):
    with pytest.raises(LPResolveError, match=message):
        ObservationCodec(space).read(value, "predict()")


@pytest.mark.parametrize(
    "space",
    [
        spaces.Box(0, 255, (84, 84, 3), np.uint8),
        spaces.Box(0, 255, (28, 28), np.uint8),
        spaces.Box(0, 1, (5000,)),
        spaces.Text(5),
        spaces.Graph(spaces.Box(0, 1, (2,)), None),
        spaces.Sequence(spaces.Discrete(3)),
        spaces.Dict(mission=spaces.Text(5), at=spaces.Discrete(3)),
    ],
    ids=str,
)
def test_other_spaces_are_refused_unless_a_function_reads_them(space):
    with pytest.raises(LPResolveError, match=r"Wrap the environment.*features="):
        ObservationCodec(space)

    def ones(batch):
        return np.ones((len(batch["at"] if isinstance(batch, dict) else batch), 2))

    space.seed(0)
    for known in (space, build_space(describe_space(space))):
        codec = FunctionCodec(known, ones, dimension=None if known is space else 2)
        np.testing.assert_equal(codec.read(space.sample(), "test"), (np.ones((1, 2)), False))
        batch = [space.sample() for _ in range(3)]
        np.testing.assert_equal(codec.read(batch, "test"), (np.ones((3, 2)), True))


def test_a_huge_space_is_refused_before_it_is_built():
    box = {"kind": "Box", "shape": [10**6, 10**6], "dtype": "float32", "low": [0], "high": [1]}
    with pytest.raises(LimitError):
        build_space(box)
