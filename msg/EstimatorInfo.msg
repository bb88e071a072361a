# The running estimator and the input that it needs.
string name
string[] sensors
string[] signals
float64 rate        # frames per second
uint32 look_ahead   # frames

# The names of all installed estimators.
string[] available
