<?xml version="1.0" encoding="UTF-8"?>
<!-- The nodes' Fast DDS profile, unless you name one of your own. It lets them recover from a killed process. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="sparse_pose_ros" is_default_profile="true">
    <rtps>
      <!-- Be reached over UDP. A killed process leaves its shared memory behind, and whoever writes there stalls. -->
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
      <builtin>
        <discovery_config>
          <!-- A node that has just started often waits for the others' next announcement: by default, up to 3 s. -->
          <leaseAnnouncement>
            <sec>0</sec>
            <nanosec>250000000</nanosec>
          </leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
