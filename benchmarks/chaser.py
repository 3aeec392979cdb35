"""A spacecraft near a target in a circular orbit, in Basilisk: two-body motion and on/off valves.

It shares no dynamics with the planner. Only its state is in the planner's terms: the Hill frame.
"""

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.simulation import spacecraft, thrusterDynamicEffector
from Basilisk.utilities import SimulationBaseClass, macros, simIncludeGravBody, simIncludeThruster
from scipy.spatial.transform import Rotation

from gusto_planner import FreeFlyer3D, ThrusterLayout
from gusto_planner.arrays import Array

_AXES = np.eye(3)
_NOZZLES = [
    (side * _AXES[(axis + 1) % 3], way * _AXES[axis])
    for axis in range(3)
    for way in (1, -1)
    for side in (1, -1)
]
THRUSTERS = ThrusterLayout(*zip(*_NOZZLES, strict=True), max_thrust=2.0)
"""A pair of nozzles for each way along each axis, a metre to either side of the centre."""


class Chaser:
    """The `model` of a scene in orbit, from some `state` on. Basilisk integrates in `step`s."""

    def __init__(self, model: FreeFlyer3D, state: Array, step: float = 0.02) -> None:
        self.now, self._spin = 0.0, np.array([0, 0, model.mean_motion])
        self._sim, self._craft = SimulationBaseClass.SimBaseClass(), spacecraft.Spacecraft()
        process = self._sim.CreateNewProcess("process")
        process.addTask(self._sim.CreateNewTask("task", macros.sec2nano(step)))
        self._gravity = simIncludeGravBody.gravBodyFactory()
        earth = self._gravity.createEarth()
        earth.isCentralBody = True
        self._gravity.addBodiesTo(self._craft)
        self._target = np.array([np.cbrt(earth.mu / model.mean_motion**2), 0, 0])

        hub, position = self._craft.hub, self._target + state[:3]
        attitude = Rotation.from_quat(state[6:10])
        hub.mHub, hub.IHubPntBc_B = model.mass, np.array(model.inertia).tolist()
        hub.r_CN_NInit, hub.v_CN_NInit = position, state[3:6] + np.cross(self._spin, position)
        hub.sigma_BNInit = attitude.as_mrp()
        hub.omega_BN_BInit = state[10:] + attitude.inv().apply(self._spin)

        layout, self._factory = model.thrusters, simIncludeThruster.thrusterFactory()
        for at, way, thrust in zip(
            layout.positions, layout.directions, layout.thrusts, strict=True
        ):
            self._factory.create("Blank_Thruster", at, way, MaxThrust=float(thrust), steadyIsp=70.0)
        self._valves = thrusterDynamicEffector.ThrusterDynamicEffector()
        self._factory.addToSpacecraft("valves", self._valves, self._craft)
        self._command = messaging.THRArrayOnTimeCmdMsg()
        self._valves.cmdsInMsg.subscribeTo(self._command)
        # The valves come first, or each pulse would lose the step in which its command is read.
        self._sim.AddModelToTask("task", self._valves)
        self._sim.AddModelToTask("task", self._craft)
        self._sim.InitializeSimulation()
        self.fly(None, 0.0)

    def fly(self, duty: Array | None, seconds: float) -> None:
        """Open each valve for its `duty` of some seconds, or none, and move on by those."""
        if duty is not None:
            payload = messaging.THRArrayOnTimeCmdMsgPayload()
            payload.OnTimeRequest = (seconds * duty).tolist()
            self._command.write(payload, macros.sec2nano(self.now))
        self.now += seconds
        self._sim.ConfigureStopTime(macros.sec2nano(self.now))
        self._sim.ExecuteSimulation()

    @property
    def state(self) -> Array:
        """The state in the target's Hill frame, with the spin relative to that frame."""
        true = self._craft.scStateOutMsg.read()
        to_hill = Rotation.from_rotvec(-self.now * self._spin)
        position, velocity = to_hill.apply([true.r_BN_N, true.v_BN_N])
        attitude = to_hill * Rotation.from_mrp(true.sigma_BN)
        spin = true.omega_BN_B - attitude.inv().apply(self._spin)
        velocity -= np.cross(self._spin, position)
        return np.r_[position - self._target, velocity, attitude.as_quat(), spin]

    @property
    def pushed(self) -> Array:
        """The change of the inertial velocity that thrust has given so far."""
        return np.array(self._craft.scStateOutMsg.read().TotalAccumDV_CN_N)
