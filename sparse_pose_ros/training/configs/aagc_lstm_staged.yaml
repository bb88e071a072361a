# Puchert and Ropinski, in three stages. docs/training.md explains the sections.
recipe: papers.aagc:AagcRecipe
rate: 30
window: {past: 5, future: 2}
network: {widths: [16, 16, 32], input_dropout: 0.0, hidden_dropout: 0.0}
loss: {longitudinal: true}
augmentation: {mirror: true}
batch: {size: 32, frames: 8, take: 48, pool: 1000, fresh: 2}
training: {steps: 9000, learning_rate: 0.012, validate_every: 2250}
presets:
  paper:
    rate: 60
    window: {past: 20, future: 5}
    network: {widths: [512, 512, 512], input_dropout: 0.2, hidden_dropout: 0.3}
    batch: {size: 8, frames: 300, take: 300, fresh: 4}
    training:
      {steps: 100000, learning_rate: 0.001, decay: [0.96, 2000], weight_decay: 0.0,
       warm_up: 0, beta2: 0.999, bfloat16: false}
