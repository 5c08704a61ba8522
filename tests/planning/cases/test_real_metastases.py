"""Phantoms of real sizes, and the lists in warnings about many lesions."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import KDTree

import isofront
from isofront_planning.cases import build_anatomy, lesions_in_words, target_stacks
from tests.support.cases import ball


def stacks_of(name, seed):
    (target,) = isofront.phantom(name, seed).targets
    return target_stacks(target.name, target.contours, [])


@pytest.mark.slow
def test_the_sizes_are_those_that_were_published_for_treated_lesions():
    volumes_cc = [s.volume_mm3 / 1000 for seed in range(3) for s in stacks_of("BM20", seed)]
    assert len(volumes_cc) == 60
    assert np.median(volumes_cc) == pytest.approx(0.136, rel=0.25)
    assert np.mean(np.less(volumes_cc, 1)) == pytest.approx(0.82, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_two_specks_touch_and_a_third_lies_beside_the_largest_lesion(seed):
    largest, *specks = (
        each.shape.vertices_mm for each in build_anatomy(isofront.phantom("BM4", seed)).lesions
    )

    def gap_mm(a, b):
        return KDTree(a).query(b)[0].min()

    assert min(gap_mm(largest, speck) for speck in specks) < 3
    assert min(gap_mm(a, b) for a, b in combinations(specks, 2)) < 2.5


def test_lesions_are_listed_by_target():
    assert lesions_in_words([("A", 2)]) == "lesion 2 of 'A'"
    listed = lesions_in_words([("A", 1), ("B", 1), ("A", 4), ("A", 5)])
    assert listed == "lesions 1, 4 and 5 of 'A' and lesion 1 of 'B'"


def test_the_same_warning_about_several_targets_is_given_once():
    def disc(x_mm):
        return isofront.Contours(ball(3, (x_mm, 0, 0)).outlines_mm[8:9], plane_spacing_mm=1.5)

    targets = [isofront.Target(f"Met {k}", disc(20 * k), 20) for k in (1, 2, 11)]
    (warning,) = build_anatomy(isofront.Case(targets)).warnings
    assert warning.startswith("Each of 'Met 1', 'Met 2' and 'Met 11' lies on one plane")
