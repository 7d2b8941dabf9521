slip: 1
log_axis: false
