import pytest

from isofront import Plan, Summary


@pytest.fixture
def assert_same_as_a_clean_run(small_result):
    """Every plan exactly once, as planning in this process gives it."""

    def check(events):
        plans = [event for event in events if isinstance(event, Plan)]
        assert sorted(plan.plan_id for plan in plans) == list(range(25))
        for plan in plans:
            clean = small_result.plan(plan.plan_id)
            assert plan.objective == pytest.approx(clean.objective, rel=0.01)
            assert plan.metrics.columns() == pytest.approx(clean.metrics.columns(), rel=0.03)
        assert isinstance(events[-1], Summary)

    return check
