# Shin et al., VideoNet. docs/training.md explains the sections.
recipe: papers.shin:ShinRecipe
rate: 30
window: {past: 8, future: 3}
network: {width: 16, layers: 1, heads: 2, merged: 128, iterations: 2, dropout: 0.0}
loss: {pose: 1.0, centres: 1.0, shape: 0.3, unimodal: 0.3}
batch: {size: 32, take: 48, pool: 1000, fresh: 4}
augmentation:
  misplacement: 13.5 # degrees per axis
  gaps: 0.25         # share of takes with each kind of gap in the keypoints
training: {steps: 3000, learning_rate: 0.004, validate_every: 1000, muon: true}
presets:
  paper:
    rate: 60
    window: {past: 40, future: 40}
    network: {width: 32, layers: 4, heads: 8, merged: 512, iterations: 1, dropout: 0.1}
    batch: {take: 160}
    training:
      {steps: 100000, learning_rate: 0.0005, decay: [0.96, 2000], weight_decay: 0.0, muon: false,
       warm_up: 0, beta2: 0.999, bfloat16: false}
