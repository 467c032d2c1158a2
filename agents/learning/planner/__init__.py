"""`oneshot`, and the default network for `Delivery-v1`. It plans without a solve."""
