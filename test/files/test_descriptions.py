import numpy as np
import pytest
from file_fixtures import SDF, URDF, ply_mesh

from gusto_planner.files import load_problem

MESHED = """<robot><link name="wall"><collision><geometry>
<mesh filename="{}" scale="-1 1 1"/></geometry></collision></link></robot>"""
INCLUDING = "<sdf><model name='m'><include><uri>{}</uri>{}</include></model></sdf>"


@pytest.fixture
def load(write, spatial):
    def load(content, name, /, **keys):
        write(content, name)
        obstacle = {"type": name.rpartition(".")[2], "file": name} | keys
        return load_problem(write(spatial(obstacles=[obstacle]))).world

    return load


def test_urdf_shapes_follow_their_joints_and_the_file_follows_its_keys(load):
    world = load(URDF, "lab.urdf")
    assert [item.name for item in world.obstacles] == ["crate", "arm"]
    points = [[1, 1.5, 0], [0, 0, 0], [1, 2, 5], [0, 2.3, 5]]
    assert world.distance(points) == pytest.approx([0.5, 0.9, 0.5, 0.2], abs=1e-6)
    world = load(URDF, "lab.urdf", center=[0, 0, 1], yaw=np.pi, name="lab")
    assert world.distance([[-1, 1.5, 1]]) == pytest.approx([0.5], abs=1e-6)
    assert "lab/crate" in world.describe([-1, 1.5, 1])


def test_a_planar_robot_meets_what_is_at_its_height(write, planar):
    obstacle = {"type": "urdf", "file": str(write(URDF, "lab.urdf")), "max_height": 1}
    world = load_problem(write(planar(world={"obstacles": [obstacle]}))).world
    assert world.distance([[0, 2], [0, 0]]) == pytest.approx([np.hypot(0.9, 1), 0.9], abs=1e-6)


@pytest.mark.parametrize("prefix", ["", "far/share/"])
def test_a_package_is_found_beside_the_file_or_where_ros_has_it(
    load, write, prefix, tmp_path, monkeypatch
):
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "far"))
    write(ply_mesh("ascii"), f"{prefix}media/meshes/wall.ply")
    world = load(MESHED.format("package://media/meshes/wall.ply"), "lab/urdf/lab.urdf")
    assert world.obstacles[0].bounds[0].tolist() == [-2, 0, 0]


def test_sdf_poses_are_relative_to_their_frames(load):
    ground, ball = load(SDF, "lab.sdf").obstacles
    assert (ball.name, ball.radius) == ("rig/inner/ball", 0.5)
    assert ball.center == pytest.approx([-1, 2, 5])
    assert ground.center[2] + ground.size[2] / 2 == 0


def test_an_sdf_includes_a_local_model_in_a_new_place(load, write):
    write(URDF, "models/lab/urdf/model.urdf")
    write("<model><sdf>urdf/model.urdf</sdf></model>", "models/lab/model.config")
    world = load(INCLUDING.format("model://lab", "<pose>0 0 7 0 0 0</pose>"), "world.sdf")
    assert world.obstacles[0].center == pytest.approx([1, 0, 7])


BAD = [
    (URDF.replace('"2 0.2 0.2"', '"${a} 1 1"'), "line 4: box: .*run xacro"),
    (URDF.replace('"2 0.2 0.2"', '"2 -1 1"'), "line 4: box: size"),
    (URDF.replace('child link="arm"', 'child link="am"'), "line 7: joint: there is no link 'am'"),
    (URDF.replace('parent link="floor"', 'parent link="arm"'), "loop"),
    (URDF.replace("collision", "visual"), "has no collision shapes"),
    (MESHED.format("package://gone/a.stl"), "line 2: mesh: there is no file package://gone"),
    (MESHED.format("https://localhost/a.stl"), "nothing is downloaded"),
    (SDF.replace("sphere", "heightmap"), "heightmap: is not understood"),
    (SDF.replace('to="a"', 'to="inner"'), "relative to itself"),
    (SDF.replace('to="a"', 'to="b"'), "there is no frame 'b'"),
    (INCLUDING.format("a.sdf", ""), "include itself"),
    ("<COLLADA/>", "expected robot or sdf"),
]


@pytest.mark.parametrize(("content", "cause"), BAD, ids=range(len(BAD)))
def test_bad_descriptions(load, content, cause):
    with pytest.raises(ValueError, match=rf"a\.sdf: .*{cause}"):
        load(content, "a.sdf")


def crate(name, within="", shape="<box><size>1 1 1</size></box>"):
    link = f"<pose>1 0 0 0 0 0</pose><collision><pose>0 1 0 0 0 0</pose><geometry>{shape}"
    return (
        f"<model name='{name}'><link name='l'>{link}</geometry></collision></link>{within}</model>"
    )


@pytest.mark.parametrize("suffix", ["", "_state"])
def test_a_saved_state_moves_scales_inserts_and_deletes(load, suffix):
    def saved(tag, name, pose, within=""):
        return f"<{tag}{suffix} name='{name}'><pose>{pose}</pose>{within}</{tag}{suffix}>"

    rod = "<cylinder><radius>1</radius><length>1</length></cylinder>"
    models = crate("a", crate("in")) + crate("b", shape=rod) + crate("gone") + crate("kept")
    inner = saved("model", "in", "0 0 20 0 0 0")
    link = saved("link", "l", f"0 0 30 0 0 {np.pi / 2}")
    state = saved("model", "a", "0 0 10 0 0 0", f"<scale>2 3 4</scale>{inner}")
    state += saved("model", "b", "9 9 9 0 0 0", f"<scale>2 3 4</scale>{link}")
    state += f"<insertions>{crate('new')}</insertions><deletions><name>gone</name></deletions>"
    later = saved("model", "kept", "7 7 7 0 0 0")
    text = f"<sdf><world>{models}<state>{state}</state><state>{later}</state></world></sdf>"
    found = {item.name: item for item in load(text, "saved.sdf").obstacles}
    assert {name: item.center.round(9).tolist() for name, item in found.items()} == {
        "a/l": [1, 1, 10], "a/in/l": [1, 1, 20], "b/l": [-1, 0, 30], "kept/l": [1, 1, 0],
        "new/l": [1, 1, 0],
    }  # fmt: skip
    assert (found["a/l"].size.tolist(), found["a/in/l"].size.tolist()) == ([2, 3, 4], [1, 1, 1])
    assert (found["b/l"].radius, found["b/l"].height) == (3, 4)


def test_a_bare_name_is_a_model_beside_this_one_and_a_merged_one_shares_its_frames(load, write):
    write(f"<sdf>{crate('base')}</sdf>", "models/base/new.sdf")
    versions = "<sdf version='1.10'>new.sdf</sdf><sdf version='1.9'>old.sdf</sdf>"
    write(f"<model>{versions}</model>", "models/base/model.config")
    include = "<include merge='true'><uri>base</uri><pose>0 0 5 0 0 0</pose></include>"
    top = crate("top").replace("<link", "<pose relative_to='l'/><link")
    world = load(f"<sdf><model name='m'>{include}{top}</model></sdf>", "models/m/model.sdf")
    assert [item.center.tolist() for item in world.obstacles] == [[1, 1, 5], [2, 1, 5]]


@pytest.mark.parametrize("before", ["<!-- a -- b\n-->\n", "\ufeff\n\n", "<!--é-->\n<!---->\n "])
def test_xml_is_read_as_loosely_as_gazebo_reads_it_and_keeps_its_lines(load, before):
    text = f"{before}<?xml version='1.0'?><sdf><!-- --- -->{crate('R&D &amp; co')}</sdf>"
    assert load(text, "a.sdf").obstacles[0].name == "R&D & co/l"
    with pytest.raises(ValueError, match="line 3: box"):
        load(text.replace("1 1 1", "1"), "a.sdf")


def test_xml_in_utf_16_keeps_its_characters(load):
    text = f"<sdf>{crate('and so on…')}</sdf>"
    assert load(text.encode("utf-16"), "a.sdf").obstacles[0].name == "and so on…/l"
