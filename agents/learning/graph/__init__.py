"""The networks that `lgsbf train` uses on `SwitchOff-v0`, `Delivery-v0` and `Queue-v0`."""
