# Two heated rooms and a weather station, each with its own log. The data are synthetic.
# study.csv lacks one row, which all three agree to drop.
version: 1
plant: {kind: logs, time: time}
agents:
  kitchen: {log: kitchen.csv, inputs: [heater_kw], outputs: [temperature]}
  study: {log: study.csv, inputs: [heater_kw], outputs: [temperature]}
  weather: {log: weather.csv, inputs: [outside], outputs: []}
graph: [[kitchen, study], [study, weather]]
features: centred
lags: 1
