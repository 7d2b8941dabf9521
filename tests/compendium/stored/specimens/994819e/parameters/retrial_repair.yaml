service: 3
failure: 0.4
target: 0.2
strict_target: 0.12
