"""The default estimator: a small causal recurrent network."""
