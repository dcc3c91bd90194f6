"""What is worked out once for each filter: scales, terminal sets, tubes and the horizon."""
