# Butt et al., on six parameters of orientation. docs/training.md explains the sections.
recipe: papers.birae:BiraeRecipe
rate: 30
window: {past: 12, future: 3}
network: {width: 80, head: 128, dropout: 0.2}
loss: {beta: 0.5}
batch: {size: 96, frames: 16, take: 64, pool: 1000, fresh: 5}
augmentation:
  share: 0.5          # of takes
  noise: 0.5          # degrees per axis, in every frame
  impulse: 15.0       # degrees per axis ...
  impulse_share: 0.01 # ... in this share of samples
  yaw_drift: 0.1      # degrees per second, drawn per sensor ...
  longest_drift: 60.0 # ... for up to this many seconds
training: {steps: 4800, learning_rate: 0.005, validate_every: 1200, muon: true}
presets:
  paper:
    rate: 60
    window: {past: 130, future: 30}
    network: {width: 512, head: 150}
    loss: {beta: 0.0}
    batch: {size: 16, frames: 300, take: 300, fresh: 8}
    training:
      {steps: 100000, learning_rate: 0.001, decay: [0.9, 5000], weight_decay: 0.0, muon: false,
       warm_up: 0, beta2: 0.999, bfloat16: false}
