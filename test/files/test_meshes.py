import numpy as np
import pytest
from file_fixtures import GLTF_BUFFER, NOTCHED, collada, gltf, ply_mesh

from gusto_planner import Mesh, ProblemError
from gusto_planner.files import meshes

TRIANGLE = NOTCHED[[0, 1, 5]]
MOVED = np.array([[5, 0, 0], [5, 4, 0], [5, 0, 2]])
SHAPE = '<instance_geometry url="#g"/>'
DOUBLING = "".join(
    f'<node id="n{i}">' + (2 * f'<instance_node url="#n{i - 1}"/>' if i else "") + "</node>"
    for i in range(40)
)


def area(triangles):
    a, b, c = triangles.transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_faces_of_any_sizes(write, form):
    assert area(Mesh(write(ply_mesh(form), "a.ply")).triangles) == pytest.approx(3.5)
    alike = ply_mesh(form, faces=[[0, 1, 5]] * 2)
    assert Mesh(write(alike, "a.ply")).triangles.tolist() == [TRIANGLE.tolist()] * 2


@pytest.mark.parametrize("tail", [bytes(64), bytes(50), b"exported by hand\n".ljust(100)])
def test_bytes_after_an_stl_are_passed_over(write, tail):
    facet = np.vstack([[0, 1, 0], TRIANGLE]).astype("<f4").tobytes() + bytes(2)
    path = write(bytes(80) + b"\1\0\0\0" + facet + tail, "a.stl")
    assert Mesh(path).triangles.tolist() == [TRIANGLE.tolist()]


def test_collada_takes_its_unit_and_its_nested_transforms_but_not_its_up_axis(write):
    library = f'<node id="part"><scale>2 2 2</scale>{SHAPE}</node>'
    nodes = """<node><translate>500 0 0</translate><node><rotate>0 0 3 90</rotate>
        <instance_node url="#part"/><instance_light url="#gone"/></node></node>"""
    mesh = Mesh(write(collada(f"{nodes}<node>{SHAPE}</node>", library), "a.dae"))
    assert mesh.triangles == pytest.approx(np.array([MOVED, TRIANGLE]), abs=1e-6)


@pytest.mark.parametrize(
    ("faces", "expected"),
    [
        ('<polylist count="2">{}<vcount>5 3</vcount><p>0 1 2 3 4 0 1 5</p></polylist>', 3.5),
        ('<polygons count="2">{}<p>0 1 5</p><ph><p>0 1 2 4</p><h>0 1 3</h></ph></polygons>', 5),
        ('<triangles count="0">{0}</triangles><trifans>{0}<p>0 1 2 4</p></trifans>', 4),
    ],
)
def test_collada_polygons(write, faces, expected):
    path = write(collada(f"<node>{SHAPE}</node>", faces=faces), "a.dae")
    assert area(Mesh(path).triangles) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "content"), [("a.gltf", gltf()), ("a.glb", gltf("")), ("b.gltf", gltf("the%20data"))]
)
def test_gltf_nodes_place_their_meshes(write, name, content):
    write(GLTF_BUFFER, "the data")
    assert Mesh(write(content, name)).triangles == pytest.approx(MOVED[None])


def test_a_large_file_is_read_by_another_process_to_the_same_end(write, monkeypatch):
    monkeypatch.setattr(meshes, "_LARGEST_HELD", 0)
    assert Mesh(write(gltf(), "a.gltf")).triangles == pytest.approx(MOVED[None])
    with pytest.raises(ProblemError, match=r"b\.ply: it ends after 1 of 2 faces"):
        Mesh(write(ply_mesh("binary_big_endian")[:-3], "b.ply"))


SPARSE = [{"componentType": 5126, "count": 10**12, "type": "VEC3", "sparse": {}}]
BAD = [
    ("a.ply", ply_mesh("ascii", faces=[]), "type cloud"),
    ("a.ply", ply_mesh("ascii")[:-10], "ends after 1 of 2 faces"),
    ("a.ply", ply_mesh("ascii", faces=[[0, 1, 6]]), "not among the 6"),
    ("a.dae", b"<COLLADA>\n<asset>", "line 2: no element found"),
    ("a.dae", b'<!DOCTYPE a [<!ENTITY b SYSTEM "c.txt">]><COLLADA/>', "entities are not allowed"),
    ("a.dae", collada('<node><instance_node url="#n39"/></node>', DOUBLING), "nodes or more"),
    ("a.dae", collada('<node><instance_geometry url="b.dae#g"/></node>'), "b.dae#g"),
    ("a.dae", collada(f"<node>{SHAPE}</node>").replace(b"200.0", b"nan"), "finite"),
    ("a.gltf", gltf("http://localhost/a.bin"), "no local file"),
    ("a.gltf", gltf("/dev/zero"), "there is no file"),
    ("a.gltf", gltf(nodes=[{"children": [0, 0]}]), "nodes or more"),
    ("a.gltf", gltf(accessors=SPARSE), "sparse"),
    ("a.gltf", gltf(extensionsRequired=["KHR_draco_mesh_compression"]), "without compression"),
    ("a.glb", gltf("")[:-9], "not valid glTF"),
]


@pytest.mark.parametrize(("name", "content", "cause"), BAD, ids=[row[2] for row in BAD])
def test_bad_meshes(write, name, content, cause):
    with pytest.raises(ProblemError, match=f"{name}: .*{cause}"):
        Mesh(write(content, name))


def test_collada_too_far_out_for_its_numbers_is_warned_of(write, caplog):
    Mesh(write(collada(f"<node>{SHAPE}</node>"), "near.dae"))
    Mesh(write(collada(f"<node><translate>0 5e8 0</translate>{SHAPE}</node>"), "far.dae"))
    assert "far.dae: is read in 32 bits" in caplog.text and "near.dae" not in caplog.text
