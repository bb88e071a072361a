import pytest
from support.papers import routine_part, write_motion

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.evaluation.report import TABLES, main, update_table


def test_rows_are_replaced_in_place_and_the_rest_is_kept(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Before\n\n<!-- table: t -->\n\nAfter\n")
    update_table(page, "t", [{"name": "a", "x": "1"}, {"name": "a", "x": "2"}, {"name": "b", "x": "3"}])
    update_table(page, "t", [{"name": "a", "x": "4"}])
    table = "| name | x |\n|---|---|\n| a | 4 |\n| b | 3 |\n"
    assert page.read_text() == f"Before\n\n<!-- table: t -->\n\n{table}\nAfter\n"
    with pytest.raises(InputError, match="table: other"):
        update_table(page, "other", [{"name": "a"}])


def test_the_command_fills_every_table(tmp_path):
    write_motion(tmp_path / "clip.npz", routine_part(-8, -7))
    page = tmp_path / "page.md"
    page.write_text("".join(f"<!-- table: {name} -->\n\n" for name in TABLES))
    assert main([str(tmp_path), str(page), "--only", "rigid", "dip", "birae_tilt", "imunet", "videonet"]) == 0
    text = page.read_text(encoding="utf-8")
    counts = [
        text.count(f"| `{name}` |") for name in ("rigid", "dip", "birae_tilt", "imunet", "videonet", "birae")
    ]
    assert counts == [2, 3, 4, 4, 4, 0]
    assert "| `dip` | 60 | 83 |" in text
    assert "| past frames | 0 future | 5 future | 20 future |" in text
    assert "nan" not in text
