# yaml-language-server: $schema=../../specs/schema.json
# Forecasts the next six hours of generated room temperatures.
dataset: {series: readings.csv}
task:
  forecast: {window: 12, horizon: 6}
model:
  - from_last:
      body: [linear: 32, relu]
train: {epochs: 20}
expect: {test.mae: {max: 0.5}}
