# All that the running estimator needs: its EstimatorInfo, and what that has no field for.
EstimatorInfo info

# Sensors, and perhaps the signal "acceleration", that it uses when they are there and can do without.
string[] optional
