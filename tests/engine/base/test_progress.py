import pytest

from gwr_engine import Runner


@pytest.fixture
def shares():
    return []


@pytest.fixture
def runner(shares):
    return Runner(1, shares.append)


def test_stages_divide_by_weight_and_nest(runner, shares):
    stage = runner.stages(first=1, second=3)
    stage.first.advance()
    for _, step in stage.second.each("abc"):
        step.advance()
    assert shares == pytest.approx([0.25, 0.5, 0.75, 1])


def test_a_skipped_stage_leaves_its_share_to_the_later_ones(runner, shares):
    stage = runner.stages(prepare=10, search=70, solve=15, finish=5, nothing=0)
    for used in (stage.prepare, stage.solve, stage.finish, stage.nothing):
        used.advance()
    assert shares == pytest.approx([0.1, 0.1 + 0.9 * 15 / 20, 1, 1])


def test_progress_never_falls_when_stages_run_out_of_order(runner, shares):
    stage = runner.stages(first=1, second=1)
    stage.first.advance(0.5)
    stage.second.advance(0.9)
    stage.first.advance()
    assert shares == pytest.approx([0.25, 0.925, 0.925])


def test_open_ended_work_never_leaves_its_stage(runner, shares):
    passes = runner.stages(loop=1, rest=1).loop.open_ended(passes=2)
    passes.call(abs, 1)
    list(passes.map(abs, [1, 2]))
    passes.stages(only=1).only.advance()
    assert shares == pytest.approx([0.25, 0.3125, 0.375, 0.4375])


def test_an_unknown_stage_is_named(runner):
    with pytest.raises(AttributeError, match="'slove'"):
        runner.stages(solve=1).slove.advance()
