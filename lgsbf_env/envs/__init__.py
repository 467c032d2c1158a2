"""The Gymnasium environments. docs/environments.md specifies their spaces and rewards."""
