"""From a model and its error bounds to the problem of `core/kernel/problem.h`."""
