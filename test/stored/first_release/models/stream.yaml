recipe: stream:StreamRecipe
network: {width: 16, hidden: 16, memory: 8, before: 1, after: 1}
batch: {takes: 4, steps: 8, longest: 4}
augmentation: {ideal: 0.2, rough: 0.2, pause: 0.15, squats: 0.2, calibrated: 0.2, other_arms: 0.1, other_body: 0.5,
  lost_sensor: 0.25, heading: 0.2, heading_sigma: 10.0}
training: {steps: 20, learning_rate: 0.02, validate_every: 20, weight_decay: 0.05, muon: false, bfloat16: false}
