"""A planning system may send a definition in place of a geometry."""

import numpy as np
import pytest

import isofront
from isofront_planning.geometry import volume_cc
from isofront_protos.arrays import collect_payload
from isofront_protos.inputs import from_spec, to_spec
from tests.support.cases import ball


def read_with(definition):
    case = isofront.Case([isofront.Target("PTV", ball(5), 18)])
    spec, payload = to_spec(case, isofront.Settings())
    geometry = spec.case.targets[0].geometry
    spec.case.further_structures.add(name="GTV", geometry=geometry)
    geometry.ClearField("contours")
    geometry.definition = definition
    return from_spec(spec, collect_payload(payload.pieces()))[0]


def test_the_gateway_works_a_definition_out():
    (target,) = read_with("GTV + 2 mm").targets
    assert volume_cc(target.contours) == pytest.approx(4 / 3 * np.pi * 0.7**3, rel=0.02)


@pytest.mark.parametrize("definition", ["PTV + 2 mm", "CTV + 2 mm", "point 1 2 3"])
def test_a_bad_definition_names_its_field(definition):
    with pytest.raises(isofront.InputError) as refusal:
        read_with(definition)
    assert refusal.value.field.startswith("case.targets[0]")
