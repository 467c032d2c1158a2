"""`pretrained`, and the networks for `SwitchOff-v0` and `Delivery-v0`. Superseded by `moves`."""
