"""The graph as a description for `ros2 launch`."""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from sparse_pose_ros.nodes.launch.graph import arguments_of, describe
from sparse_pose_ros.nodes.support.parameters import BAD_INPUT, PACKAGE


def launch_description(kind: str) -> LaunchDescription:
    """That of the `demo` or the `live` graph. An argument left empty takes the set-up's value, or its default."""
    declarations = [
        DeclareLaunchArgument(
            name, default_value="", description=f"{spec.description} Default: {spec.default!r}."
        )
        for name, spec in arguments_of().items()
    ]

    def start(context: LaunchContext) -> list[Node]:
        return [
            Node(
                package=process.package,
                executable=process.executable,
                arguments=process.arguments,
                output="screen",
                emulate_tty=True,
                respawn=process.package == PACKAGE,
                respawn_delay=0.2,
                on_exit=_stop_on_bad_input,
            )
            for process in describe(
                kind, {name: context.launch_configurations[name] for name in arguments_of()}
            )
        ]

    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _stop_on_bad_input(event: Any, _: LaunchContext) -> list[Shutdown]:
    return (
        [Shutdown(reason=f"{event.process_name} refused its input")] if event.returncode == BAD_INPUT else []
    )
