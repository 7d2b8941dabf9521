failure: 0.2
deletion: 0.1
locations: 3
cost_ratio: 50
