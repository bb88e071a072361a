"""Full-body pose with uncertainty from six body-worn IMUs."""
