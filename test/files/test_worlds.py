import numpy as np
import pytest
from PIL import Image

from gusto_planner.files import load_problem, parse_problem


@pytest.fixture
def load_map(write, planar):
    def load_map(image, name="map.pgm", obstacle=None, **keys):
        described = {"image": name, "resolution": 0.5, "origin": [0, 0, 0], "negate": 0}
        described |= {"occupied_thresh": 0.65, "free_thresh": 0.196} | keys
        folder = write(described, "maps/map.yaml").parent
        if isinstance(image, bytes):
            write(image, f"maps/{name}")
        else:
            Image.fromarray(np.asarray(image, getattr(image, "dtype", np.uint8))).save(
                folder / name
            )
        grid = {"type": "grid", "file": "maps/map.yaml"} | (obstacle or {})
        return load_problem(write(planar(world={"obstacles": [grid]}))).world

    return load_map


def test_yaw_turns_a_box_in_2d_and_in_3d(planar, spatial):
    for key in ("yaw", "orientation"):
        box = {"type": "box", "center": [0, 0], "size": [4, 1], key: np.pi / 2}
        world = parse_problem(planar(world={"obstacles": [box]})).world
        assert world.distance([[0, 3]]) == pytest.approx([1])
    box = {"type": "box", "center": [0, 0, 0], "size": [4, 1, 1], "yaw": np.pi / 4}
    world = parse_problem(spatial(obstacles=[box])).world
    assert world.distance([[3, 3, 0]]) == pytest.approx([np.hypot(3, 3) - 2])


def test_an_obstacle_follows_its_path(planar):
    ball = {"type": "sphere", "center": [5, 0], "radius": 1, "path": [[10, 5, 4], [20, 9, 4]]}
    world = parse_problem(planar(world={"obstacles": [ball]})).world
    assert world.distance([[5, 4]] * 4, [0, 5, 15, 99]) == pytest.approx([3, 1, 1, 3])


def test_an_empty_world_may_be_written_in_any_way(planar):
    for world in (None, {}, {"obstacles": None, "keep_in": [], "zones": []}):
        assert parse_problem(planar(world=world)).world.dimension is None


@pytest.mark.parametrize(
    ("obstacle", "key", "cause"),
    [
        ({"center": [0, 0, 0]}, "type", "is missing"),
        ({"type": "box", "center": [0, 0, 0]}, "size", "is missing"),
        ({"type": "box", "center": [0, 0, 0], "size": [1, 0, 1]}, "size", "above zero"),
        ({"type": "box", "center": [0, 0, 0], "min": [0, 0, 0]}, "", "either"),
        ({"type": "sphere", "center": [0, 0], "radius": 1}, "center", "expected 3 numbers"),
        ({"type": "cylinder", "center": [0, 0, 0], "radius": 1}, "height", "is missing"),
        ({"type": "mesh", "file": "gone.stl"}, "file", "there is no file"),
        ({"type": "mesh", "file": "empty.stl"}, "file", "empty.stl"),
        ({"type": "sphere", "center": [0] * 3, "radius": 1, "path": [[-1] * 4]}, "path", "rise"),
        ({"type": "sphere", "center": [0] * 3, "radius": 1, "path": [[1] * 3]}, "path[0]", "4"),
        ({"type": "cloud"}, "", "either points or a file"),
    ],
)
def test_errors(write, refusal, spatial, obstacle, key, cause):
    write("", "empty.stl")
    error = refusal(spatial(obstacles=[obstacle]))
    assert error.key == f"world.obstacles[0].{key}".rstrip(".")
    assert cause in error.cause


def test_a_mesh_is_scaled_turned_and_placed(write, spatial):
    write("v 1 -1 -1\nv 1 1 -1\nv 1 0 1\nf 1 2 3\n", "parts/plate.obj")
    mesh = {"type": "mesh", "file": "parts/plate.obj", "scale": 2, "yaw": np.pi / 2}
    world = load_problem(write(spatial(obstacles=[mesh | {"center": [0, 1, 0]}]))).world
    assert world.distance([[0, 0, 0]]) == pytest.approx([3], abs=2e-3)


def test_astrobee_zone_files(write, spatial, planar):
    notes = {"dateCreated": "1", "notes": "Go here.", "author": None, "anything": []}
    keep_in = {"sequence": [[0, 0, 0, 4, 2, 2]], "safe": True} | notes
    keep_out = {"sequence": [[2, 0, 1, 1, 0.5, 0], [3, 0, 0, 3, 1, 1]], "safe": False, "name": "é"}
    write(keep_in, "in.json"), write(keep_out, "out.json")
    write({"sequence": [], "safe": False}, "none.json")
    write({"timestamp": "1", "zones": [keep_in, keep_out]}, "both.json")
    for zones in (["in.json", "out.json", "none.json"], "both.json"):
        world = load_problem(write(spatial(zones=zones))).world
        assert world.keep_in.tolist() == [[[0, 0, 0], [4, 2, 2]]]
        points = [[1.5, 0.7, 0.5], [3.1, 0.5, 0.5], [2, 1.7, 1]]
        assert world.distance(points) == pytest.approx([0.2, 0.1, 0.3], abs=1e-5)
        assert "é 0" in world.describe(points[0])
    world = load_problem(write(planar(world={"zones": "both.json"}))).world
    assert world.distance([[1.5, 0.7]]) == pytest.approx([0.2])


@pytest.mark.parametrize(
    ("zone", "key", "cause"),
    [
        ({"sequence": [[0, 0, 0, 1, 1, 1]]}, "safe", "is missing"),
        ({"sequense": [], "safe": False}, "sequense", "did you mean 'sequence'?"),
        ({"sequence": [[0, 0, 0, 1, 1]], "safe": False}, "sequence[0]", "expected 6 numbers"),
        ({"sequence": [], "safe": True}, "sequence", "nowhere to be"),
        ({"sequence": [], "safe": "perhaps"}, "safe", "true or false"),
    ],
)
def test_a_fault_in_a_zone_file_names_it(write, refusal, spatial, zone, key, cause):
    path = write(zone, "zone.json")
    error = refusal(spatial(zones=["zone.json"]))
    assert (error.file, error.key) == (str(path), key)
    assert cause in error.cause


@pytest.mark.parametrize(
    ("keys", "occupied"),
    [
        ({}, [1, 1, 1, 1, 0]),
        ({"obstacle": {"unknown": "free"}}, [1, 0, 0, 0, 0]),
        ({"negate": 1, "obstacle": {"unknown": "free"}}, [0, 0, 1, 1, 1]),
        ({"mode": "scale"}, [1, 1, 0, 0, 0]),
        ({"mode": "scale", "obstacle": {"threshold": 20}}, [1, 1, 1, 0, 0]),
        ({"mode": "raw", "obstacle": {"unknown": "free"}}, [0, 1, 0, 0, 0]),
        ({"mode": "raw"}, [0, 1, 1, 1, 1]),
    ],
)
def test_map_shades(load_map, keys, occupied):
    world = load_map([[0, 100, 170, 205, 254]], **keys)
    assert world.obstacles[0].occupied[0].tolist() == occupied


def test_the_top_row_of_a_map_is_its_highest_y_and_the_origin_turns_it(load_map):
    image = [[0, 254], [254, 254], [254, 254]]
    world = load_map(image, origin=[10, 20, np.pi / 2], obstacle={"unknown": "free"})
    assert world.distance([[8.75, 20.25]])[0] <= 0
    assert world.distance([[9.75, 20.25]])[0] > 0.4


def test_kinds_of_image(load_map):
    clear = [[[255, 255, 255, 255], [255, 255, 255, 0], [0, 0, 90, 255]]]
    deep = np.array([[65535, 40000, 300]], np.uint16)
    for world in (
        load_map(clear, "map.png"),
        load_map(deep, "map.png"),
        load_map(b"P2\n# typed\n3 1\n15\n15 9 0\n"),
    ):
        assert world.obstacles[0].occupied.tolist() == [[False, True, True]]


@pytest.mark.parametrize(
    ("image", "keys", "cause"),
    [
        (b"P5\n9000 9000\n255\n", {}, "more than the limit"),
        (b"P5\n90000 90000\n255\n", {}, "more than the limit"),
        (b"P5\n9 9\n255\nabc", {}, "damaged"),
        (b"hello", {}, "is no PGM"),
        ([[0]], {"occupied_thresh": 65}, "occupied_thresh: must be from 0 to 1"),
        ([[0]], {"resolution": 0}, "map.yaml: resolution"),
        (b"P2\n9000 9000\n255\n0", {}, "more than the limit"),
        (b"P2\n2 1\n255\n0", {}, "expected 2 shades"),
        (b"P2\n2 1\n255\n0 x", {}, "whole numbers"),
    ],
)
def test_bad_maps(load_map, image, keys, cause):
    with pytest.raises(ValueError, match=cause):
        load_map(image, **keys)


def test_a_grid_alone_in_a_3d_world(load_map, write, spatial):
    load_map([[0]])
    grid = {"type": "grid", "file": "maps/map.yaml", "unknown": "free"}
    world = load_problem(write(spatial(obstacles=[grid]))).world
    assert world.distance([[0.25, 0.25, 50]])[0] <= 0


def test_keys_that_map_server_ignores_are_ignored(load_map, caplog):
    assert load_map([[0]], map_type="occupancy").obstacles[0].occupied.all()
    assert not caplog.text
    assert load_map([[0]], negat=1).obstacles[0].occupied.all()
    assert "negat: is ignored; did you mean 'negate'?" in caplog.text


@pytest.mark.parametrize(("threshold", "shade"), [(1.0, 0), (0.6, 102)])
def test_a_cell_at_occupied_thresh_is_occupied(load_map, threshold, shade):
    world = load_map([[shade, shade + 1]], occupied_thresh=threshold, obstacle={"unknown": "free"})
    assert world.obstacles[0].occupied.tolist() == [[True, False]]


def test_unmapped_grey_that_reads_as_free_is_told_of(load_map, caplog):
    load_map([[205, 254]], free_thresh=0.196)
    load_map([[0, 254]], free_thresh=0.25)
    load_map([[205, 254]], free_thresh=0.25, obstacle={"unknown": "free"})
    assert not caplog.text
    assert not load_map([[205, 205]], free_thresh=0.25).obstacles[0].occupied.any()
    assert "free_thresh: makes free space of 2 cells" in caplog.text


def test_a_zone_file_that_bounds_the_centre_can_be_grown(write, spatial):
    write({"sequence": [[4, 0, 0, 0, 1, 1]], "safe": True}, "in.json")
    world = load_problem(write(spatial(zones=[{"file": "in.json", "grow": 0.25}]))).world
    assert world.keep_in.tolist() == [[[-0.25, -0.25, -0.25], [4.25, 1.25, 1.25]]]


def test_a_planar_robot_meets_the_part_of_a_mesh_between_two_heights(write, planar):
    write("v 1 -1 0\nv 1 1 0\nv 1 0 1\nv 0 0 2\nv 1 0 2\nv 0 1 2\nf 1 2 3\nf 4 5 6\n", "a.obj")
    mesh = {"type": "mesh", "file": "a.obj", "center": [1, 0], "min_height": 0, "max_height": 1}
    world = load_problem(write(planar(world={"obstacles": [mesh]}))).world
    assert world.distance([[0, 0]]) == pytest.approx([2], abs=0.03)


def test_a_zone_file_is_read_as_astrobee_reads_it(write, spatial, refusal):
    text = """// a "rack
    {"name": "a", "name": "b//c,]", "safe": false, /* one
    box */ "sequence": [[1, 1, 1, 2, 2, 2],  // [3, 3, 3, 4, 4, 4]
    ],}"""
    write(text, "zones.json")
    (box,) = load_problem(write(spatial(zones=["zones.json"]))).world.obstacles
    assert (box.name, box.center.tolist()) == ("b//c,] 0", [1.5] * 3)
    write(text.replace("],}", '], "sequence": []}'), "zones.json")
    assert "repeated" in refusal(spatial(zones=["zones.json"])).cause
    write(text.replace("[[1,", "[[1"), "zones.json")
    assert "line 3, column 28" in refusal(spatial(zones=["zones.json"])).cause


def test_one_limit_holds_for_obstacles_and_for_the_robot(write, planar, refusal):
    utm = {"position": [712_345.678, 9_876_543.219]}
    assert load_problem(write(planar(start=utm, goal=utm))).start[:2].tolist() == utm["position"]
    ball = {"type": "sphere", "center": [0, 2e9], "radius": 1}
    far = {"position": ball["center"]}
    for change in ({"start": far}, {"goal": far}, {"world": {"obstacles": [ball]}}):
        assert "the limit is ±1e+09" in refusal(planar(**change)).cause
