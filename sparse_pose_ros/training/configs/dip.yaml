# Deep Inertial Poser. docs/training.md explains the sections.
recipe: papers.dip:DipRecipe
rate: 60
window: {past: 20, future: 5, smoothing: 0.04}  # seconds: the time constant of the filter on acceleration
network: {width: 96, head: 128, dropout: 0.2, bidirectional: true}
loss: {beta: 0.5, acceleration: 1.0}
batch: {size: 64, frames: 26, take: 104, pool: 800, fresh: 5}
training: {steps: 3600, learning_rate: 0.005, validate_every: 900, muon: true}
presets:
  paper:
    window: {smoothing: 0.0}
    network: {width: 512, head: 256}
    loss: {beta: 0.0}
    batch: {size: 16, frames: 300, take: 300, fresh: 8}
    training:
      {steps: 100000, learning_rate: 0.001, decay: [0.96, 2000], weight_decay: 0.0, muon: false,
       warm_up: 0, beta2: 0.999, bfloat16: false}
