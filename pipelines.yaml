# A pipeline is a list of stages. Each is a name, or a name with its options.
# `irpipe run --pipelines FILE` adds the pipelines of a file written like this one.

# The default: the camera measures the water, at every log row.
thermography:
  - load
  - emissivity
  - register
  - centreline
  - log
  - thermocouples
  - clock
  - average
  - design
  - flaws
  - calibrate
  - branches
  - water: {method: marching}
  - convection
  - balance: {method: full}
  - uncertainty
  - response: {method: full}
  - diagnosis
  - reference

# Dhillon (2019) exactly: twelve instants, linear water, no camera calibration.
published:
  - load
  - emissivity
  - register
  - centreline
  - log
  - thermocouples
  - clock
  - instants: {times_s: [1, 2, 3, 5, 8, 10, 15, 20, 30, 50, 100, 200]}
  - average
  - water: {method: linear}
  - convection: {method: published}
  - balance: {method: published}
  - response: {method: published}

# ROI temperatures in every frame of any recording, with the pixels taken literally.
surface:
  - load
  - emissivity
  - register
  - centreline: {follow: false}
  - average
  - flaws

# A log with no camera.
sensors:
  - log
  - thermocouples
  - dead_time
  - sensor_balance
  - response: {method: sensors}

# The sensors-only method of Dhillon (2019): its water, and the mean from 180 s on.
published-sensors:
  - log
  - thermocouples
  - dead_time
  - sensor_balance: {method: published}
  - response: {method: published-sensors}

# A model from `irpipe fit`, run on a log or on a table of draws.
simulate:
  - simulate

storage:
  - storage

shell-and-tube:
  - shell_and_tube

evaporator:
  - evaporator

# Predicts each row of an evaporator's log, tube by tube.
evaporator-model:
  - evaporator_model
