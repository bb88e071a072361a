"""Trackers that send datagrams: SlimeVR and Xsens MVN."""
