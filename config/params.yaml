# Every parameter of the nodes, at its default. Copy it, edit it, and pass it as params_file:=.
/**/planner:
  ros__parameters:
    scene: station
    robot: ""
    frame_id: map
    mode: ""
    twist_frame: body
    angular_twist_frame: body
    publish_wrench: true
    hold_on_start: false
    dry_run: false
    min_pulse: 0.0
    pwm_period: 0.1
    authority: 0.7
    margin: 0.02
    max_tracking_error: 0.05
    odometry_timeout: 0.5
    odometry_loss: coast
    time_limit: 10.0
    shooting: true
    feedback_period: 5.0
    map_threshold: 50
    map_unknown: occupied
    map_inflation: remove
    cloud_resolution: 0.05
    cloud_self_margin: 0.02
    min_height: -1000.0
    max_height: 1000.0
    # record: flights    # left out, so that the launch file records a real robot
    record_megabytes: 2000.0
    depth_topics: depth
    scan_topics: scan
    depth_resolution: 0.05
    depth_range: 4.0
    depth_min_range: 0.3
    depth_tolerance: 0.05
    depth_shadow: 0.6
    depth_timeout: 1.0
    depth_megabytes: 64
    seen_file: seen.pcd
    scene_obstacles: true
    look_ahead: false
    look_axis: [1.0, 0.0, 0.0]
    look_start_free: 0.1
    fleet: ""
    robot_name: ""
    give_way: true
    fleet_silence: 3.0
    fleet_patience: 30.0

/**/simulator:
  ros__parameters:
    scene: station
    robot: ""
    frame_id: map
    drive: wrench
    mass_factor: 1.0
    tilt: [0.0, 0.0]
    untold: ""
    camera: false
    camera_pixels: [224, 171]
    camera_field_of_view: 1.08
    camera_rate: 5.0
    camera_range: 4.0
    camera_noise: 0.01
    camera_false_returns: 0.001
