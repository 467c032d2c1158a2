"""A plain perceptron, for a task with a flat observation and a `Discrete` action."""
