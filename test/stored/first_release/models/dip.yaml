recipe: papers.dip:DipRecipe
rate: 60
window: {past: 20, future: 5}
network: {width: 8, head: 8, dropout: 0.2}
loss: {beta: 0.5}
batch: {size: 8, frames: 26, take: 104, pool: 8, fresh: 1}
training: {steps: 20, learning_rate: 0.02, validate_every: 20, muon: false, bfloat16: false}
