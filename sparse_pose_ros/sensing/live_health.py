"""The most important thing to say of each live sensor, and of the pipeline as a whole."""

from collections.abc import Callable, Mapping

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.channel import SILENT
from sparse_pose_ros.sensing.health import Fault, Health, Level
from sparse_pose_ros.sensing.pipeline import CAMERA, SensorPipeline
from sparse_pose_ros.sensing.verdict import refusal

_JUMP_SHOWN = 2.0


def sensor_health(
    pipeline: SensorPipeline, now: float, why_silent: Callable[[str], str] | None = None
) -> dict[str, Health]:
    """That of each sensor that the wearer has or should have."""
    return {name: _health_of(pipeline, name, now, why_silent) for name in _expected_sensors(pipeline)}


def overall_health(
    pipeline: SensorPipeline, now: float, sensors: Mapping[str, Health], backlog: float = 0.0
) -> Health:
    """That of the whole, given `sensor_health`. `backlog` is how many seconds samples wait before they are taken."""
    keeper = pipeline.keeper
    if backlog > SILENT:
        return Health(Level.ERROR, f"the computer is overloaded: samples wait {backlog:.1f} s")
    if trouble := _lost_sensors(pipeline, now, sensors):
        return trouble
    if abs(now - pipeline.jumped_at) < _JUMP_SHOWN:
        return Health(Level.WARN, "a clock jumped; started afresh with the same calibration")
    if keeper.failure and not keeper.ready:
        return Health(Level.ERROR, f"not calibrated: {keeper.failure}")
    if keeper.procedure:
        return Health(Level.WARN, f"calibrating: {keeper.procedure.obstacle or 'measuring'}")
    if keeper.doubt:
        return Health(Level.WARN, keeper.doubt)
    if unused := [name for name, health in sensors.items() if health.fault is Fault.NOT_CALIBRATED]:
        return Health(Level.WARN, "; ".join(map(Fault.NOT_CALIBRATED.sentence, unused)), Fault.NOT_CALIBRATED)
    return Health(Level.OK, "calibrated")


def _expected_sensors(pipeline: SensorPipeline) -> list[str]:
    """A usual sensor that was never heard is not missed, if nothing names it and the others suffice."""
    calibration = pipeline.keeper.calibration
    named = {*pipeline.setup.sensors, *(calibration.heading if calibration else ())}
    expected = [name for name, channel in pipeline.channels.items() if channel.heard or name in named]
    try:
        pipeline.needs.choose(expected)
    except InputError:
        return list(pipeline.channels)
    return expected


def _health_of(
    pipeline: SensorPipeline, sensor: str, now: float, why_silent: Callable[[str], str] | None
) -> Health:
    channel, keeper = pipeline.channels[sensor], pipeline.keeper
    trouble, verdict = channel.trouble(now), channel.verdict
    if trouble and trouble.fault is Fault.SILENT:
        return Fault.SILENT.health(why_silent(sensor) if why_silent else "")
    if trouble and trouble.level == Level.ERROR:
        return trouble
    if verdict and (verdict.errors or verdict.warnings):
        return Health(Level.WARN, refusal({sensor: verdict}) or verdict.warnings[0])
    in_use = keeper.calibration if pipeline.needs.calibrated and keeper.ready else None
    if in_use and sensor not in in_use.heading:
        return Fault.NOT_CALIBRATED.health()
    if sensor in keeper.unconfirmed:
        return Fault.UNCONFIRMED.health()
    return trouble or Health(Level.OK, pipeline.clocks.remark(sensor) or "ok")


def _lost_sensors(pipeline: SensorPipeline, now: float, sensors: Mapping[str, Health]) -> Health | None:
    needs, keeper = pipeline.needs, pipeline.keeper
    if len(sensors) > 1 and all(health.fault is Fault.SILENT for health in sensors.values()):
        why = next(iter(sensors.values())).detail
        return Health(Level.ERROR, f"no frames: {Fault.SILENT.sentence('every sensor', why)}", Fault.SILENT)
    lost = {name: health for name, health in sensors.items() if health.level == Level.ERROR}
    if "keypoints" in needs.signals and now - pipeline.keypoints_heard_at > 2 * SILENT:
        lost[CAMERA] = Fault.SILENT.health()
    if not lost:
        return None
    causes = "; ".join(
        health.fault.sentence(name, health.detail) for name, health in lost.items() if health.fault
    )
    fault = next(iter(lost.values())).fault
    if keeper.ready:
        covered = keeper.calibration.heading if keeper.calibration and needs.calibrated else sensors
        roots = [root for root in needs.roots if root in sensors and root in covered] or [CAMERA]
        if all(root in lost for root in roots):
            return Health(Level.ERROR, f"no frames: {causes}", fault)
        return Health(Level.WARN, causes, fault)
    try:
        needs.choose(sensors.keys() - lost.keys())
    except InputError as error:
        return Health(Level.ERROR, f"no frames: {causes}. {error}.", fault)
    if keeper.failure:
        return None  # That is the more important.
    return Health(Level.WARN, f"calibrating without those that are lost: {causes}", fault)
