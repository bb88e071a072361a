recipe: stream:StreamRecipe
network: {width: 128, hidden: 192, memory: 96, before: 1, after: 1}  # About 1 MB, to stay near the L2 cache.
batch:
  takes: 96     # side by side
  steps: 32     # recurrent steps of 0.05 s that gradients flow through
  longest: 12   # batches that one take can last
augmentation:   # shares of takes; see recipes/stream_data.py
  ideal: 0.2
  rough: 0.2
  pause: 0.15
  squats: 0.2
  calibrated: 0.2
  other_arms: 0.1
  other_body: 0.5
  lost_sensor: 0.25
  heading: 0.2
  heading_sigma: 10.0
training:
  steps: 16000
  learning_rate: 0.003
  validate_every: 1000
  weight_decay: 0.05
  muon: true
