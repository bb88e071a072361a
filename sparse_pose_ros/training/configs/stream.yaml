recipe: stream.recipe:StreamRecipe
earlier_recipes:  # As a model file names it: what fine-tunes that model.
  stream:StreamRecipe: stream.first_release:FirstReleaseRecipe
  stream.first_release:FirstReleaseRecipe: stream.first_release:FirstReleaseRecipe
network: {width: 160, hidden: 256, memory: 96, before: 1, after: 1, lower_width: 128, lower_hidden: 192}
batch:
  takes: 96     # side by side
  steps: 32     # recurrent steps of 0.05 s that gradients flow through
  longest: 10   # batches that one take can last
  uses: 5       # sets of sensors that a take serves with, on average
augmentation:   # shares of takes; see recipes/stream/takes.py
  generated: 0.16
  reaches: 0.08
  other_arms: 0.06
  pause: 0.1
  squats: 0.12
  short_steps: 0.2
  other_body: 0.5
  collars: 0.7
  wrists: 0.5
  ideal: 0.1
  rough: 0.12
  calibrated: 0.27
  heading: 0.3
  heading_sigma: 9.0
  lost_sensor: 0.15
  leaky: 0.0
  mistaken: 0.04
training:
  steps: 5000
  learning_rate: 0.003
  validate_every: 500
  weight_decay: 0.05
  muon: true
presets:
  second_run:   # with --init, and more kinds of motion
    training: {steps: 8000, learning_rate: 0.002, validate_every: 1000, seed: 1}
  third_run:    # the same, for longer, and with more of what real rooms do
    augmentation: {generated: 0.18, reaches: 0.1, calibrated: 0.33, leaky: 0.3}
    training: {steps: 22000, learning_rate: 0.0018, validate_every: 5500, seed: 2}
  fourth_run:   # the legs alone, with most wearers calibrated in their own stance
    augmentation: {generated: 0.18, reaches: 0.1, calibrated: 0.55, leaky: 0.3}
    training: {steps: 15000, learning_rate: 0.0013, validate_every: 1500, seed: 3, frozen: upper}
