from itertools import product

import numpy as np
import pytest
from file_fixtures import CLOUDS, PCD, PLY, POINTS, compressed_pcd, npy, octomap_file, octree

from gusto_planner.files import load_problem
from gusto_planner.files.formats.pcd import read_pcd
from gusto_planner.files.formats.point_text import read_text_points
from gusto_planner.files.pcd import write_pcd
from gusto_planner.world.limits import MAX_COORDINATE


@pytest.mark.parametrize("name", CLOUDS)
def test_cloud_files(write, spatial, planar, name):
    write(CLOUDS[name], name)
    obstacles = [{"type": "cloud", "file": name}]
    cloud = load_problem(write(spatial(obstacles=obstacles))).world.obstacles[0]
    assert cloud.points.tolist() == POINTS[:2].tolist()
    cloud = load_problem(write(planar(world={"obstacles": obstacles}))).world.obstacles[0]
    assert cloud.points.tolist() == POINTS[:2, :2].tolist()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", "1,5;2;3\n4;5.5;6\n", "line 1: 1,5 has a decimal comma, but line 2"),
        ("a.xyz", "title\n\n1 2 3\n4 five 6\n", "line 4: 'five' is not a number"),
        ("a.csv", "1,5,2,5,3,5\n", "need a header"),
        ("a.csv", "x,y,z\n1,2,3\n4,5,5,6\n", "line 3: has 4 columns"),
        ("a.xyz", "1 2\n", "rows of 3 coordinates"),
        ("a.xyz", "", "no points"),
        ("a.csv", "1,2,3\n#DIV/0!,5,6\n", "#DIV/0!"),
        ("a.xyz", "nan nan nan\n", "no finite point"),
        ("a.npy", npy(np.zeros((3, 9))), "one row a point"),
        ("a.npy", npy(np.array([{}])), "table of numbers"),
        ("a.pcd", CLOUDS["f.pcd"][:-3], "ends after 2 of 3 points"),
        ("a.pcd", PCD.format("binary_compressed"), "cut short"),
        ("a.csv", "id,east,north\n1,2,3\n", "line 1: 'id,east,north' is no point"),
        ("a.csv", "x [ft],y [ft],z [ft]\n1,2,3\n", "the unit ft"),
        ("a.csv", "l.5,2,3\n4,5,6\n", "line 1: 'l.5' is not a number"),
        ("a.pcd", PCD.format("ascii") + "7 7 3 1 2\n7 7 6 x 5\n7 7 0 1 0\n", "line 9: 'x'"),
        ("a.pcd", compressed_pcd(POINTS, claimed=10**9), "the limit is 4,000,000"),
        ("a.pcd", compressed_pcd(POINTS, claimed=4), "but its points take 56"),
        ("a.ply", PLY.format("ascii") + "1 2 3\n4 5\n", "line 11: '4 5' is no vertex"),
        ("a.bt", octomap_file(b"\2\0"), "the limit is 4,000,000"),
        ("a.bt", octomap_file(b"\3\0"), "cut short"),
        ("a.bt", octomap_file(20 * b"\3\0"), "too deep"),
        ("a.ot", octomap_file(bytes(9), False, "CountingOcTree"), "expected one of OcTree"),
        ("a.las", b"LASF\0\0\1", "the formats that are read are PCD, PLY, OctoMap"),
        ("a.stl", "solid", "give it the type mesh"),
        ("a.ply", "ply\n", "no end_header"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isprintable() else "",
)
def test_bad_cloud_files(write, refusal, spatial, name, content, cause):
    path = write(content, name)
    error = refusal(spatial(obstacles=[{"type": "cloud", "file": name}]))
    assert error.file == str(path)
    assert cause in error.cause


@pytest.mark.parametrize(("node_bytes", "kind"), [(0, "OcTree"), (4, "OcTree"), (7, "ColorOcTree")])
def test_an_octomap_holds_the_whole_of_its_voxels(write, spatial, planar, node_bytes, kind):
    steps = np.array([*product((10, 11), (0, 1), (2, 3)), (-1, -21, 30)])  # The first 8 are pruned.
    write(octomap_file(octree((steps + 2**15).tolist(), node_bytes), not node_bytes, kind), "a.bt")
    cloud = {"type": "cloud", "file": "a.bt"}
    world = load_problem(write(spatial(obstacles=[cloud]))).world
    assert sorted(np.rint(world.obstacles[0].points * 10 - 0.5).tolist()) == sorted(steps.tolist())
    corners = (steps[:, None] + list(product((0, 1), repeat=3))).reshape(-1, 3) / 10
    assert world.distance(corners).max() <= 0
    assert 0.95 < world.distance([[0, 0.05, 0.25]])[0] <= 1

    cloud |= {"min_height": 1, "max_height": 3.01}
    world = load_problem(write(planar(world={"obstacles": [cloud]}))).world
    assert world.obstacles[0].points == pytest.approx(np.array([[-0.05, -2.05]]))


@pytest.mark.parametrize(
    "text",
    [
        "x\ty\tz\tlabel\n1\t2\t3\track\n4\t5\t6\thand rail\n",
        "1\t2\t3\thand rail 2\n4\t5\t6\track\n",
        "point name\tx\ty\tz\tnote\nrack 7\t1\t2\t3\t\n\t4\t5\t6\tloose, bent\n",
        'name,x,y,z\n"rack #7, left",1,2,3\n"say ""hi""",4,5,6\n',
        'name "x [m]" y z\n"hand rail" 1 2 3\nrack 4 5 6\n',
        "\t1\t\t2\t3\n4 5\t6\n",
    ],
)
def test_labels_never_shift_the_columns(text):
    assert read_text_points(text).tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(("north", "size"), [(2000, 4), (9_999_999, 8), (MAX_COORDINATE - 1, 8)])
def test_a_saved_cloud_keeps_its_millimetres(tmp_path, north, size):
    points = np.array([[0.001, north + 0.123, 5.0]])
    write_pcd(tmp_path / "seen.pcd", points)
    data = (tmp_path / "seen.pcd").read_bytes()
    assert f"SIZE {size}".encode() in data
    assert read_pcd(data) == pytest.approx(points, abs=1e-4, rel=0)
