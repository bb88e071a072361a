recipe: stream.recipe:StreamRecipe
network: {width: 16, hidden: 16, memory: 8, before: 1, after: 1, lower_width: 16,
  lower_hidden: 16}
batch: {takes: 4, steps: 8, longest: 10, uses: 5}
augmentation: {generated: 0.16, reaches: 0.08, other_arms: 0.06, pause: 0.1, squats: 0.12,
  short_steps: 0.2, other_body: 0.5, collars: 0.7, wrists: 0.5, ideal: 0.1, rough: 0.12,
  calibrated: 0.27, heading: 0.3, heading_sigma: 9.0, lost_sensor: 0.15, leaky: 0.0,
  mistaken: 0.04}
training: {patience: 8, weight_decay: 0.05, decay: null, warm_up: 100, beta2: 0.98,
  muon: false, bfloat16: false, seed: 0, frozen: null, steps: 20, learning_rate: 0.02,
  validate_every: 20}
plugin: stream
