# yaml-language-server: $schema=../../schema.json
# Chen et al., "EasyDGL": traffic. los-loop is one week of the paper's METR-LA.
dataset: {name: los-loop}
task:
  forecast: {window: 12, horizon: 3, period: 288}
model:
  - easydgl_traffic: {calendar: true}
train:
  epochs: 10
  optimizer: {adam: {lr: 0.003}}
expect: {test.mae@3: {max: 3.54}}
