import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_magic.geometry import Hyperplane, facets
from qiskit_magic.geometry.slices import ACCURACY, outline, shadow


@pytest.fixture(scope="module")
def normals():
    return np.array([facet.coefficients / facet.bound for facet in facets(2)])


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), whole=st.booleans())
def test_the_whole_outline_lies_on_the_facets(normals, seed, whole):
    rng = np.random.default_rng(seed)
    plane = rng.integers(-1, 2, (2, 16)).astype(float) if whole else rng.normal(size=(2, 16))
    plane[:, 0] = 0
    corners = outline(plane, rng.normal(size=2))
    steps = np.linspace(0, 1, 9)[:, None, None]
    points = (steps * corners + (1 - steps) * np.roll(corners, 1, axis=0)).reshape(-1, 2)
    scales = (points @ (plane @ normals.T)).max(axis=1)
    assert scales.min() >= 1 - ACCURACY - 1e-4
    assert scales.max() <= 1 + 1e-9


def test_the_shadow_of_figure_1b_is_the_octahedron_of_its_eight_hyperplanes():
    sums = [{"XX": 1, "YY": -1, "ZZ": -1}, {"XY": 1, "YX": 1}, {"ZI": 1, "IZ": 1}]
    triangles, edges = shadow(np.array([Hyperplane(terms).coefficients for terms in sums]))
    corners = {(1, 0, 0), (-3, 0, 0), (-1, 2, 0), (-1, -2, 0), (-1, 0, 2), (-1, 0, -2)}
    assert set(map(tuple, triangles.reshape(-1, 3))) == corners
    assert (len(triangles), len(edges)) == (8, 12)


def test_a_flat_face_has_no_diagonal():
    cube = np.array([Hyperplane(label).coefficients for label in ("IIZ", "IZI", "ZII")])
    assert len(shadow(cube)[1]) == 12
