"""A job whose lesions are solved in groups, while its processes are killed."""

import pytest

import isofront
from isofront import Progress
from isofront_planning.decomposition import needs_blocks
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.formulation import PER_LESION
from isofront_planning.passes import separate_groups
from tests.support.cases import ten_lesions
from tests.support.processes import Gateway, actors


@pytest.mark.starts_ray
def test_kills_during_a_job_of_groups_end_in_the_same_plans(tmp_path):
    # Fewer isocentres would be packed into one block.
    case = ten_lesions(isocentre_count=130, dose_point_count=4000)
    settings = isofront.Settings(isofront.slider_grid(5))
    clean = isofront.plan(case, settings)
    assert needs_blocks(separate_groups(DoseCalculator(clean).patient), PER_LESION)
    with Gateway(tmp_path, "--workers", "2") as gateway, gateway.client() as client:
        events = []
        kills = ["workers", "gateway"]
        for event in client.watch(client.submit(case, settings).job_id):
            events.append(event)
            if not (isinstance(event, Progress) and event.done and kills):
                continue
            if (event.stage, kills[0]) == ("pass1", "workers"):
                kills.pop(0)
                for actor in actors(gateway.process):
                    actor.kill()
            elif (event.stage, kills[0]) == ("pass2", "gateway"):
                kills.pop(0)
                assert gateway.logged("task retried")
                gateway.process.kill()
                gateway.process.wait()
                gateway.start()
    plans = [event for event in events if isinstance(event, isofront.Plan)]
    assert not kills
    assert sorted(plan.plan_id for plan in plans) == list(range(25))
    for plan in plans:
        assert plan.objective == pytest.approx(clean.plan(plan.plan_id).objective, rel=0.01)
        assert plan.metrics.columns() == pytest.approx(
            clean.plan(plan.plan_id).metrics.columns(), rel=0.03
        )
