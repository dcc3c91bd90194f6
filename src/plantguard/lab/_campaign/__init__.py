"""Many runs of scenarios: planning, running, keeping and summing them up."""
