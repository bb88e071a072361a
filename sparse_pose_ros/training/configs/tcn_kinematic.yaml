# Temporal convolutional encoder, kinematic regression decoder. docs/training.md explains the sections.
recipe: papers.tcn_kinematic:TcnRecipe
rate: 30
window: {past: 5, future: 2}
network: {width: 48, blocks: 2, attention: 8, dropout: 0.0, decoder: attention}
loss: {vertices: 0.01, keypoints: 1.0, pose: 0.2}
batch: {size: 128, take: 48, pool: 1500, fresh: 4}
training: {steps: 2400, learning_rate: 0.008, validate_every: 800}
presets:
  paper:
    rate: 60
    window: {past: 8, future: 7}
    network: {width: 512, blocks: 3, attention: 512, dropout: 0.2}
    batch: {size: 64, take: 96}
    training:
      {steps: 100000, learning_rate: 0.001, decay: [0.96, 2000], weight_decay: 0.0,
       warm_up: 0, beta2: 0.999, bfloat16: false}
