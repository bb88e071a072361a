"""How the published systems are trained. Each module opens with its departures from its paper.

These apply to all. The preset `paper` undoes those marked †.

- † Networks are narrower and, but for `dip`, run at 30 Hz on windows of half a second or less. Training has short
  windows, a higher learning rate that warms up and falls linearly, weight decay, Adam's β₂ at 0.98, Muon for large
  matrices, and bfloat16. All this is for minutes of training, and real time, on one core.
- One loop serves all. It clips gradients to a norm of 1, and stops early by the SIP error on `val`; the preset's
  limit is 100,000 steps. Huang and Butt stop on the validation loss; Butt and the temporal encoder count epochs.
- The shipped weights saw 8 hours of CMU, MHAD and ACCAD motion and no real sensors, since AMASS, DIP-IMU and Total
  Capture may not be redistributed. Sensors sit on a skeleton, since SMPL's mesh is licensed.
- Clips are mirrored and vary in tempo, and sensors are worn and sometimes lost, because the corpus is small and live
  sensors fail. Only Puchert mirrors.
- Fine-tuning takes three quarters of its windows from the recordings, unmirrored, and synthesises the rest, so that
  old skills are kept. The papers fine-tune on one kind of data.
- Until a window has filled, the first frame stands in for the past, so that poses start after the look-ahead.
- Offline, overlapping windows are blended unless `whole=true`: trained on short windows, the networks are worse on
  whole clips.
"""
