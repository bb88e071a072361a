"""All dialects. A table is in the first that recognises it."""

from sparse_pose_ros.formats.recordings.dialects.apdm import Apdm
from sparse_pose_ros.formats.recordings.dialects.bids import Bids
from sparse_pose_ros.formats.recordings.dialects.mt_manager import MtManager
from sparse_pose_ros.formats.recordings.dialects.mvn_workbook import MvnWorkbook
from sparse_pose_ros.formats.recordings.dialects.opensense import OpenSense
from sparse_pose_ros.formats.recordings.dialects.ros import RosEcho
from sparse_pose_ros.formats.recordings.dialects.sensor_logger import SensorLogger
from sparse_pose_ros.formats.recordings.dialects.xio import Ngimu, Ximu3
from sparse_pose_ros.formats.recordings.dialects.xsens_dot import XsensDot
from sparse_pose_ros.formats.recordings.project_csv import ProjectCsv
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect

DIALECTS = (
    ProjectCsv(),
    Bids(),
    XsensDot(),
    MtManager(),
    MvnWorkbook(),
    Ximu3(),
    Ngimu(),
    SensorLogger(),
    OpenSense(),
    Apdm(),
    RosEcho(),
    Dialect(),
)
