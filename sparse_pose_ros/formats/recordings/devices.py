"""Deciding which of a recording's files, folders or topics belongs to which sensor."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.sensor_names import sensor_within, squashed
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES


@dataclass(frozen=True)
class Device:
    """One sensor as a recording knows it."""

    label: str
    """What messages call it."""
    ids: tuple[str, ...]
    """Device ids and tags: an `id` in the set-up must equal one of these, or else end one of `names`."""
    names: tuple[str, ...]


def assign(
    path: Path, devices: Sequence[Device], setup: Setup, key: str = "id", *, strict: bool = True
) -> dict[str, Device]:
    """Each sensor's device: by the setting `key`, or else by a sensor's name within the device's own.

    If `strict`, once the set-up gives that setting for any sensor, those it does not list are left alone.
    """
    given = {name: text for name, settings in setup.sensors.items() if (text := getattr(settings, key))}
    chosen: dict[str, Device] = {}
    for sensor, text in given.items():
        found = one_match(path, devices, key, sensor, text)
        for other, device in chosen.items():
            if device == found:
                raise InputError(f"{path}: the {key}s of {other} and {sensor} both match {device.label}.")
        chosen[sensor] = found
    others = [device for device in devices if device not in chosen.values()]
    places = {each: next(filter(None, map(sensor_within, each.ids + each.names)), None) for each in others}
    for device, named in places.items():
        if named is None or named in given or (strict and given and named not in setup.sensors):
            continue
        if _is_at_joint(device) and any(places[each] == named and not _is_at_joint(each) for each in others):
            continue
        if named in chosen:
            raise InputError(
                f"{path}: both {chosen[named].label} and {device.label} are named like {named}. "
                f"Say which it is in a set-up YAML: sensors: {{{named}: {{{key}: ...}}}}"
            )
        chosen[named] = device
    if not chosen:
        example = (devices[0].ids + devices[0].names)[0]
        raise InputError(
            f"{path} does not say where on the body its sensors were: {_labels(devices)}. Say it in a set-up "
            "YAML (--config, or sensors.yaml in the folder), such as: "
            f"sensors: {{pelvis: {{{key}: {example}}}}}"
        )
    return {sensor: chosen[sensor] for sensor in SITES if sensor in chosen}


def _is_at_joint(device: Device) -> bool:
    """A sensor at the ankle or the wrist stands for the shank's or the forearm's only if there is no other."""
    return any(word in device.label.casefold() for word in ("ankle", "wrist"))


def one_match(path: Path, devices: Sequence[Device], key: str, sensor: str, text: str) -> Device:
    """The one device that `text`, a sensor's setting `key`, stands for."""
    ending = text.casefold()
    found = [device for device in devices if ending in map(str.casefold, device.ids + device.names)]
    found = found or [
        each for each in devices if any(name.casefold().endswith(ending) for name in each.names)
    ]
    found = found or [each for each in devices if squashed(text) in map(squashed, each.ids + each.names)]
    if len(found) != 1:
        count, listed = (len(found), found) if found else ("none", devices)
        raise InputError(f"{path}: the {key} '{text}' of {sensor} matches {count} of: {_labels(listed)}.")
    return found[0]


def _labels(devices: Sequence[Device]) -> str:
    more = f" and {len(devices) - 20} more" if len(devices) > 20 else ""
    return ", ".join(device.label for device in devices[:20]) + more or "nothing"
