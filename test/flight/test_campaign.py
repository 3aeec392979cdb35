from dataclasses import replace

from benchmarks.campaign import fly_mission, summary


def test_a_mission_of_the_campaign_arrives_and_a_collision_would_count():
    log = fly_mission(1)
    assert log.arrived
    assert log.least_room > 0.03
    assert summary([log], 1.0)[0]
    assert not summary([replace(log, least_room=-1e-3)], 1.0)[0]
    assert not summary([replace(log, distance=0.03)], 1.0)[0]
