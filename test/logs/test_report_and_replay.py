import html
import re
import subprocess
import sys

import numpy as np
import pytest
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from gusto_planner.cli import main
from gusto_planner.logs.flight_log import read_log
from gusto_planner.verify.clearance import room


def card(page, title):
    return re.search(rf"{title}<b[^>]*>(.*?)</b>", page.read_text())[1]


def test_the_report_has_the_flight_s_figures_and_needs_no_ros(recorded, tmp_path):
    rig, path = recorded
    script = (
        "import sys; from gusto_planner.cli import main; code = main(sys.argv[1:]);"
        " sys.exit(code or any('rclpy' in name or '_msgs' in name for name in sys.modules))"
    )
    page = tmp_path / "page.html"
    subprocess.run([sys.executable, "-c", script, "report", path, "-o", page], check=True)
    text = page.read_text()
    assert all(html.escape(event.message) in text for event in rig.events)
    assert "&lt;script&gt;" in text and "<script" not in text and "http:" not in text
    assert card(page, "Goals arrived") == "1 of 2"
    least = room(rig.scene.model, rig.world, np.array(rig.states)).min()
    assert float(card(page, "Least clearance")[:-2]) == pytest.approx(least, abs=0.005)
    gas = 0.02 * sum(np.linalg.norm(w[:3]) for w in rig.wrenches if w is not None)
    assert float(card(page, "Gas")[:-4]) == pytest.approx(gas, rel=0.01)
    assert 1 < float(card(page, "Largest error")[:-3]) < 10


def test_obstacles_are_where_they_were_at_each_time(recorded):
    log = read_log([recorded[1]])
    assert len(log.surroundings(1.0)[1]) == 1
    assert log.surroundings(7.0)[1][1].center == pytest.approx([3, 1.5, 0.05])


@pytest.mark.parametrize("share", [0.31, 0.5, 0.77])
def test_a_log_that_was_cut_short_is_read_to_its_end(recorded, tmp_path, share):
    data, cut = recorded[1].read_bytes(), tmp_path / "cut.mcap"
    cut.write_bytes(data[: int(share * len(data))])
    log = read_log([cut])
    assert log.duration == pytest.approx(share * recorded[0].now, abs=1.5)
    assert not log.damage and "cut short" in log.notes[0]
    assert main(["replay", cut]) == 0


@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
def test_damage_is_named_and_the_rest_is_read(recorded, tmp_path, capsys, filler):
    data, path = bytearray(recorded[1].read_bytes()), tmp_path / "damaged.mcap"
    data[len(data) // 2 : len(data) // 2 + 20_000] = 20_000 * filler
    path.write_bytes(data)
    assert main(["report", path]) == 1
    assert "damaged.mcap: is damaged at byte" in capsys.readouterr().err
    assert "arrived" in path.with_suffix(".html").read_text()
    assert read_log([path]).duration == pytest.approx(recorded[0].now, abs=0.05)


@pytest.mark.parametrize("command", ["report", "replay"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"{}", "is no MCAP log"),
        (b"\x89MCAP0\r\n\x01", "holds no"),
        (None, "no such"),
    ],
)
def test_a_file_that_is_no_log_is_named(tmp_path, capsys, command, content, cause):
    path = tmp_path / "odd.mcap"
    content is None or path.write_bytes(content)
    assert main([command, path]) == 2
    assert re.search(f"odd.mcap: .*{cause}", capsys.readouterr().err)


def test_a_plain_bag_on_another_clock_with_a_namespace_is_read(recorded, tmp_path, capsys):
    store, bag = get_typestore(Stores.ROS2_JAZZY), tmp_path / "bag"
    names = {f"/{name}": f"/bee/{name}" for name in ("odom", "wrench", "trajectory")}
    with (
        Reader(recorded[1]) as reader,
        Writer(bag, version=9, storage_plugin=StoragePlugin.MCAP) as writer,
    ):
        wanted = [c for c in reader.connections if c.topic in names]
        made = {
            c.id: writer.add_connection(names[c.topic], c.msgtype, typestore=store) for c in wanted
        }
        for connection, time, data in reader.messages(wanted):
            message = store.deserialize_cdr(data, connection.msgtype)
            swapped = store.serialize_cdr(message, connection.msgtype, little_endian=False)
            writer.write(made[connection.id], time + 1_700_000_000 * 10**9, swapped)
    page, own = tmp_path / "bag.html", tmp_path / "own.html"
    assert main(["report", bag, "-o", page, "--scene", "station"]) == 0
    assert main(["report", recorded[1], "-o", own]) == 0
    assert all(card(page, title) == card(own, title) for title in ("Gas", "Largest error"))
    assert card(page, "Least clearance").endswith(" m")
    assert main(["report", bag, "--namespace", "wasp"]) == 2 == main(["replay", bag])
    errors = capsys.readouterr().err
    assert "only in /bee" in errors and "holds no calls" in errors


def test_the_time_line_goes_on_where_the_clock_jumps_back(make_bench, tmp_path):
    bench = make_bench(settings={"record": tmp_path, "hold_on_start": True})
    bench.run(3)
    bench.set_clock(0.5)
    bench.run(1)
    bench.autopilot.close()
    log = read_log(list(tmp_path.iterdir()))
    assert log.duration == pytest.approx(4.1, abs=0.1)
    assert [n.time for n in log.notices if n.name == "clock"] == [pytest.approx(3.1, abs=0.1)]
    assert main(["replay", tmp_path]) == 0


def test_a_replay_is_exact_and_finds_where_a_changed_parameter_first_tells(recorded, capsys):
    rig, path = recorded
    assert main(["replay", path]) == 0
    assert f"{len(rig.events)} statuses" in capsys.readouterr().out
    assert main(["replay", path, "-p", "authority:=0.4"]) == 1
    said = re.search(r"first differ at (.*) s: the wrench", capsys.readouterr().out)
    assert float(said[1]) == pytest.approx(rig.flights[0].start, abs=0.03)
    assert main(["replay", path, "-p", "autority:=0.4"]) == 2
    assert "did you mean 'authority'" in capsys.readouterr().err
